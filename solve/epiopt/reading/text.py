"""What the text of a model's code tells of things that its components no longer show."""

import ast
import linecache
import re
from typing import Any

from pyomo.core import Constraint, ConstraintList

from epiopt.modelling.internals import function_of, rule_of
from epiopt.modelling.naming import as_tuple
from epiopt.reading.components import Inventory


def texts(model: Any) -> list[str]:
    """The files, or a notebook's cells, that hold the rules of a model's Constraints."""
    rules = (function_of(rule_of(item)) for item in model.component_objects(Constraint))
    files = dict.fromkeys(rule.__code__.co_filename for rule in rules if hasattr(rule, "__code__"))
    return ["".join(linecache.getlines(file)) for file in files]


def is_filled_by_time(inventory: Inventory, component: Any) -> bool:
    """Whether a Constraint without time is indexed by the end, or was filled in a loop over the time set."""
    if not isinstance(component, ConstraintList) and component.index_set().isfinite():
        columns = zip(*map(as_tuple, component.keys()), strict=False)
        if any(set(column) == {inventory.points[-1]} for column in columns):
            return True
    adds = re.compile(rf"\.{re.escape(component.local_name)}\.add\(")
    times = re.compile(rf"\.{re.escape(inventory.times.local_name)}\b(?!\.(first|last|bounds)\b)")
    for text in filter(adds.search, texts(inventory.model)):
        try:
            loops = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.For)]
        except SyntaxError:  # the file has been edited since
            continue
        if any(times.search(ast.unparse(loop.iter)) and adds.search(ast.unparse(loop)) for loop in loops):
            return True
    return False


def takes_value(code: list[str], parameter: str) -> bool:
    """Whether some code reads `value(m.p)`, `m.p.value` or `m.p()`, other than to check or print it."""
    name = rf"\.{re.escape(parameter)}\b"
    use = re.compile(rf"\bvalue\((?:[^()]|\([^()]*\))*{name}|{name}(\[[^\]]*\])?(\.value\b(?! *=[^=])|\(\))")
    lines = (
        line.partition("#")[0]
        for text in code
        for line in text.splitlines()
        if "value" in line or "()" in line
    )
    return any(use.search(line) and not re.search(r"\b(validate|print|assert)\b", line) for line in lines)
