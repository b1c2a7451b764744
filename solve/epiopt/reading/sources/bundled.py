"""The problems that come with epiopt.

A folder of `epiopt.models` offers its .toml files, and the .py files that define `build`. Its own name
stands for the one that its `DEFAULT` names, or else for model.py.
"""

import ast
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.resources import files
from pathlib import Path


@dataclass(frozen=True)
class Entry:
    name: str
    title: str


@cache
def bundled() -> dict[str, Path]:
    found: dict[str, Path] = {}
    folders = sorted(Path(str(files("epiopt.models"))).glob("[a-z]*/"))
    for folder in sorted(folders, key=lambda folder: folder.name == "examples"):
        paths = {path.stem.replace("_", "-"): path for path in sorted(folder.iterdir()) if _is_problem(path)}
        if not paths:
            continue
        default = getattr(import_module(f"epiopt.models.{folder.name}"), "DEFAULT", "model")
        if default in paths:
            found[folder.name] = paths[default]
        found |= {f"{folder.name}/{stem}": path for stem, path in paths.items() if stem != "model"}
    return found


def _is_problem(path: Path) -> bool:
    return (
        path.suffix == ".toml" or path.suffix == ".py" and "\ndef build(" in path.read_text(encoding="utf-8")
    )


@cache
def title_of(path: Path) -> str:
    """A .toml file's title, or the first line of a .py file's docstring."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".toml":
        return str(tomllib.loads(text).get("title", ""))
    return (ast.get_docstring(ast.parse(text)) or "").partition("\n")[0].removesuffix(".")


def catalog() -> list[Entry]:
    """Every bundled problem."""
    return [Entry(name, title_of(path)) for name, path in bundled().items()]


@cache
def _editions() -> dict[str, str]:
    return tomllib.loads(files("epiopt.models").joinpath("editions.toml").read_text(encoding="utf-8"))


def first_edition(digest: str) -> str:
    """For the SHA-256 of a bundled file, that of the earliest released text that states the same problem."""
    return _editions().get(digest, digest)
