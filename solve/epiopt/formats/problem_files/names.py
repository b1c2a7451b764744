"""Refuse names that clash with a Python model's, or that can have no effect: nearly always misspelt ones."""

from collections.abc import Collection

from epiopt.formats.expressions.syntax import canonical
from epiopt.formats.problem_files.document import Item
from epiopt.formats.problem_files.inheritance import RENAME
from epiopt.formats.problem_files.parameters import find_element
from epiopt.formats.problem_files.scope import Scope
from epiopt.formats.problem_files.spec import ELEMENT, NAMED, ROLES, stem
from epiopt.modelling.naming import settable
from epiopt.problem.errors import InputError, suggest
from epiopt.problem.text import shown


def check_roles(scope: Scope, keywords: Collection[str], passed_on: list[Item]) -> None:
    for section in NAMED:
        for name, item in scope.spec[section].items():
            role = scope.inherited.get(name) or ("parameter" if name in keywords else None)
            if role is None or item in passed_on or role == ROLES.get(section):
                continue
            if (role, section) == ("parameter", "parameters"):
                raise item.error(f"the Python model fixes '{name}'. Declare it there with mutable=True.")
            advice = RENAME
            if role in ROLES.values():
                advice = f"Change it under [{role}s], or pin it with a constraint."
            raise item.error(f"in the Python model '{name}' is a {role}. {advice}")


def check_names(scope: Scope, set_from_outside: list[str]) -> None:
    spec = scope.spec
    theirs = [*spec.keywords, *settable(scope.m)] if spec.base else []
    stems = {canonical(stem(name)) for name in theirs}
    known = [*(name for name in spec["parameters"] if name not in set_from_outside), *theirs]
    for name, item in spec["parameters"].items():
        if canonical(stem(name)) in stems:
            continue
        if name in set_from_outside:
            section = next((section for section in NAMED[1:] if name in spec[section]), None)
            hint = f" It is in [{section}]." if section else suggest(name, known)
            raise InputError(f"{spec.path}: unknown parameter '{shown(name)}'.{hint}")
        if element := ELEMENT.fullmatch(name):
            if element[1] not in spec["parameters"]:
                raise item.error(f"unknown parameter '{element[1]}'.{suggest(element[1], map(stem, known))}")
            find_element(scope.lookup(element[1]).axes, element[2], item)

    for section in ("parameters", "choices", "controls"):
        role = ROLES.get(section, "parameter")
        older = [name for name in spec[section] if name not in spec.added]
        older += (
            [name for name, kind in scope.inherited.items() if kind == role] if section in ROLES else theirs
        )
        for name, item in spec[section].items():
            if name == stem(name) and name not in older and canonical(name) not in stems | spec.mentioned:
                message = f"the extended problem has no {role} '{name}', and nothing uses it."
                raise item.error(message + suggest(name, older))
