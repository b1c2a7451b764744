"""Describe the public interface. At a release, its output is kept beside it as interface-VERSION.json."""

import inspect
import json
from importlib import import_module

import typer.main

import epiopt
from epiopt.cli import app

BUNDLED = ("miclo", "bliman", "kruse/budget", "magirou", "gerlagh", "gerlagh/health")


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in found
    ]


def functions():
    modules = [import_module(name) for name in ("epiopt", "epiopt.modelling")]
    found = {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }
    found |= {
        f"Solution.{name}": getattr(epiopt.Solution, name)
        for name in ("to_dict", "to_dataframe", "plot", "save")
    }
    return {name: [] if item is epiopt.InputError else arguments(item) for name, item in found.items()}


def commands():
    """Per command and flag: its default, whether it is required, and whether it may be repeated."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag if flag.startswith("-") else f"argument {place}": [
                item.default,
                item.required,
                item.multiple,
            ]
            for place, item in enumerate(command.params)
            for flag in item.opts
        }
        for name, command in {"": root, **root.commands}.items()
    }


def paths(value, above=""):
    """Every key of a JSON document, as "replay.objective" or "arcs.b[].kind"."""
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in paths(item, f"{above}.{key}".lstrip("."))} | {
            above
        }
    if isinstance(value, list):
        return {path for item in value for path in paths(item, f"{above}[]")} | {above}
    return {above}


def public(item):
    return {name for name in dir(item) if not name.startswith("_")}


def results():
    """The attributes, keys and columns of each kind of result."""
    rough = {"tol": 1e-3, "starts": 1}
    made = {
        "solve": epiopt.solve("miclo", **rough),
        "infeasible": epiopt.solve("miclo", {"gamma": 0.005}, **rough),
        "simulation": epiopt.simulate("miclo", {"b": 1}, gap=True),
        "ensemble": epiopt.solve("examples/age-groups", ensemble={"R0": [2.0, 2.1]}, **rough),
    }
    found = {kind: paths(solution.to_dict()) - {""} for kind, solution in made.items()}
    for kind, solution in made.items():
        for table in ("trajectory", "costates", "fan"):
            found[kind] |= {f"{table}: {column}" for column in getattr(solution, table)}
    checked = epiopt.check("miclo", cost=1.0, **rough)
    solution = made["solve"]
    objects = {"Solution": solution, "policy": solution.policy, "Check": checked, "claim": checked.claims[0]}
    found |= {name: public(item) for name, item in objects.items()}
    found |= {f"model {name}": {c.name for c in epiopt.model(name).component_objects()} for name in BUNDLED}
    return {kind: sorted(names) for kind, names in found.items()}


if __name__ == "__main__":
    print(json.dumps({"functions": functions(), "commands": commands(), "results": results()}, indent=1))
