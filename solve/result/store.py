"""A Solution as files, and back."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np

from epiopt.errors import InputError
from epiopt.result.policy import Policy
from epiopt.result.solution import Baseline, Columns, Context, Deferred, Limit, Solution, Status

FORMAT = 1
RESULT = "result.json"
DETAILS = "details.json"
TABLES = ("trajectory", "costates", "fan")  # fields that are saved as CSV files of the same name
_DENSE = (*TABLES, "policy", "alternatives", "context")
_DOCUMENTED = [item.name for item in fields(Solution) if item.name not in _DENSE]
_ENTRIES = {
    "arcs": {"kind", "start", "end"},
    "diagnosis": {"constraint"},
    "violations": {"constraint", "time", "amount", "relative"},
}
# A spreadsheet runs a cell that begins with one of these. The quote is there so that escaping can be undone.
_ESCAPED = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'")


def plain(value: Any) -> Any:
    """The value in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)


def json_text(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers in full, None as an empty cell, and text that a spreadsheet will not run."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (header, *rows):
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_ESCAPED) else cell for cell in row
        )
    return text.getvalue()


def unescaped(cell: str) -> str:
    """The text that `csv_text` wrote as this cell."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_ESCAPED) else cell


def document(solution: Solution) -> dict[str, Any]:
    """The contents of result.json."""
    return {"format": FORMAT} | {name: plain(getattr(solution, name)) for name in _DOCUMENTED}


def alternative_folder(index: int) -> str:
    return f"optimum-{index + 2}"


def files(solution: Solution) -> dict[str, str]:
    """All that `load` reads, by relative path."""
    tables = {name: getattr(solution, name) for name in TABLES if getattr(solution, name)}
    details = {
        "format": FORMAT,
        "rows": {name: len(next(iter(columns.values()))) for name, columns in tables.items()},
        "alternatives": len(solution.alternatives),
        "policy": solution.policy and asdict(solution.policy),
        "context": asdict(solution.context()),
    }
    written = {RESULT: json_text(document(solution)), DETAILS: json_text(details, indent=None)}
    for name, columns in tables.items():
        written[f"{name}.csv"] = csv_text(list(columns), np.column_stack(list(columns.values())).tolist())
    for index, other in enumerate(solution.alternatives):
        written |= {f"{alternative_folder(index)}/{name}": text for name, text in files(other).items()}
    return written


def load(directory: str | PathLike[str]) -> Solution:
    """Read the result that `--out` or `Solution.save` wrote to a folder."""
    folder = Path(directory).expanduser()
    if folder.name == RESULT and folder.is_file():
        folder = folder.parent
    if not (folder / RESULT).is_file():
        cause = f"it has no {RESULT}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a saved result: {cause}.")
    summary = _summary(folder / RESULT)
    if not (folder / DETAILS).exists():  # result.json and the tables may have been passed on without it
        present = [name for name in TABLES if (folder / f"{name}.csv").exists()]
        if summary.get("objective") is not None and "trajectory" not in present:
            raise _damaged(folder / "trajectory.csv", "it is missing")
        return Solution(**summary, **_tables(folder, dict.fromkeys(present)))
    details = _json(folder / DETAILS)
    try:
        rows, count = dict(details["rows"]), range(details["alternatives"])
        policy = details["policy"] and _policy(details["policy"])
        context = _context(details["context"], rows.get("trajectory", 0))
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(folder / DETAILS, f"an entry is missing or wrong ({error})") from None
    return Solution(
        **summary,
        **_tables(folder, rows),
        policy=policy,
        context=Deferred(context),
        alternatives=[load(folder / alternative_folder(index)) for index in count],
    )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} cannot be read: {cause}. Restore it, or run the command that wrote it again.")


def _text(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise _damaged(path, "it is missing" if not path.exists() else str(error.strerror)) from None
    except UnicodeDecodeError:
        raise _damaged(path, "it is not UTF-8 text") from None


def _json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(_text(path))
    except json.JSONDecodeError as error:
        raise _damaged(path, f"the JSON breaks at line {error.lineno}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise _damaged(path, "it does not state an epiopt format")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this epiopt reads format {FORMAT}. Upgrade it.")
    return content


def _summary(path: Path) -> dict[str, Any]:
    """The fields of result.json, checked against their types. Entries of later versions are passed over."""
    from pydantic import TypeAdapter, ValidationError

    content = _json(path)
    if content.get("status") not in get_args(Status) or "message" not in content:
        raise _damaged(path, "it has no known status and message")
    types = get_type_hints(Solution)
    # JSON has no NaN, so one among the numbers of a list or table was written as null.
    for name in ("choices", "definitions", "sensitivities", "closed_form"):
        if isinstance(content.get(name), dict):
            content[name] = {key: math.nan if item is None else item for key, item in content[name].items()}
    summary = {}
    for name in set(_DOCUMENTED) & set(content):
        try:
            summary[name] = TypeAdapter(types[name]).validate_python(content[name], strict=True)
        except ValidationError as error:
            raise _damaged(path, f"'{name}' is wrong ({error.errors()[0]['msg'].lower()})") from None
    for name, keys in _ENTRIES.items():
        found: Any = summary.get(name, {})
        entries = [arc for arcs in found.values() for arc in arcs] if name == "arcs" else found
        if not all(keys <= entry.keys() for entry in entries):
            raise _damaged(path, f"'{name}' is wrong (each entry needs {', '.join(sorted(keys))})")
    return summary


def _tables(folder: Path, rows: Mapping[str, int | None]) -> dict[str, Any]:
    return {name: _columns(folder / f"{name}.csv", rows[name]) for name in TABLES if name in rows}


def _columns(path: Path, count: int | None) -> Columns:
    text = _text(path)
    lines = csv.reader(io.StringIO(text, newline=""))
    table = []
    try:
        header = next(lines, [])
        for row in filter(None, lines):
            table.append([float(cell) for cell, _ in zip(row, header, strict=True)])
    except (ValueError, csv.Error):
        raise _damaged(path, f"line {lines.line_num} does not have one number per column") from None
    if header[:1] != ["t"] or not table:
        raise _damaged(path, "it does not begin with a column 't' of times")
    if count is not None and count != len(table):
        raise _damaged(path, f"it has {len(table)} rows, but {count} were saved")
    return dict(zip(map(unescaped, header), np.array(table).T.copy(), strict=True))


def _array(values: Any) -> Any:
    return np.array(values, dtype=float)  # null becomes NaN


def _policy(saved: Mapping[str, Any]) -> Policy:
    edges, coefficients = _array(saved["edges"]), _array(saved["coefficients"])
    if not coefficients.size:  # without controls, nested lists lose the last axis
        coefficients = np.empty((len(edges) - 1, 0, 1))
    if coefficients.ndim != 3 or len(coefficients) != len(edges) - 1:
        raise ValueError("the policy's coefficients do not fit its edges")
    return Policy(edges, coefficients, _array(saved["choices"]), _array(saved["initial"]))


def _context(saved: Mapping[str, Any], rows: int) -> Context:
    limits = [
        Limit(
            item["name"],
            item["relation"],
            item["column"],
            _array(item["values"]).reshape(rows),
            None if item["body"] is None else _array(item["body"]).reshape(rows),
        )
        for item in saved["limits"]
    ]
    baseline = None
    if item := saved["baseline"]:
        columns = {name: _array(values) for name, values in dict(item["trajectory"]).items()}
        baseline = Baseline(item["label"], item["objective"], item["broken"], columns)
    return Context(dict(saved["equations"]), limits, baseline)
