"""Write what a user would have on disk. Each function returns the arguments of `epiopt solve`."""

import json
from pathlib import Path

import numpy as np

from benchmarks.large import data

MODELS = Path(__file__).parents[1] / "models"


def _edit(folder: Path, parent: str, groups: dict[str, int], tables: dict[str, np.ndarray]) -> str:
    lines = [
        f"extends = {json.dumps(str(MODELS / parent))}",
        *(f"groups.{name} = {[f'{name}{k}' for k in range(count)]}" for name, count in groups.items()),
        *(f"parameters.{name}.value = {table.tolist()}" for name, table in tables.items()),
    ]
    (path := folder / parent).write_text("\n".join(lines), encoding="utf-8")
    return str(path)


def regions(folder: Path, count: int, groups: int) -> list[str]:
    return [
        _edit(folder, "regions.toml", {"region": count, "age": groups}, vars(data.regions(count, groups)))
    ]


def vaccines(folder: Path, groups: int) -> list[str]:
    return [_edit(folder, "vaccines.toml", {"age": groups}, vars(data.vaccines(groups)))]


def draws(folder: Path, count: int) -> list[str]:
    columns, path = vars(data.draws(count)), folder / "draws.csv"
    np.savetxt(path, np.column_stack([*columns.values()]), "%.5f", ",", header=",".join(columns), comments="")
    return [str(MODELS / "draws.toml"), "--ensemble", str(path)]
