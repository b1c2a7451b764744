"""Pyomo's private names stay in one file. ruff finds those that are written as attributes."""

import ast
import re
from pathlib import Path

import epiopt


def test_no_other_file_reaches_a_private_name_by_its_text():
    found = []
    for path in Path(epiopt.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "getattr",
                "hasattr",
                "setattr",
            ):
                found += [path.name for name in node.args[1:2] if re.match(r"'_[a-z]", ast.unparse(name))]
    assert set(found) == {"internals.py"}
