"""A TOML file as values that remember where they were written."""

import math
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from epiopt.formats.expressions.syntax import ExpressionError
from epiopt.formats.problem_files.tidy import MOST_NESTING, Keys, TooDeep, tidy
from epiopt.formats.text import decode, read_bytes
from epiopt.problem.errors import InputError, Located, suggest
from epiopt.problem.text import shown

MOST_MEGABYTES = 1
MOST_LINE = 100_000
_WIDTH = 100
_WINDOWS_PATH = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})


@dataclass(frozen=True, eq=False)
class Item:
    """A value with its place. A table's value is a dict of Items, and an array's a list of Items."""

    value: Any
    path: Path
    keys: Keys = ()
    line: int = 0  # 0 if it is not on a line of the file
    written: str = ""  # that line

    @property
    def name(self) -> str:
        return self.keys[-1]

    def describe(self, message: str, position: int | None = None) -> str:
        """The message under its place, and over the user's line with a mark at `position` in the value."""
        place = f"{self.path}, line {self.line}" if self.line else str(self.path)
        subject = f"{shown('.'.join(self.keys))}: " if self.keys else ""
        text, column = self.written.strip(), None
        if position is not None and isinstance(self.value, str):
            if self.value not in text:
                text = self.value
            column = text.rfind(self.value) + position
        head = f"{place}: {subject}{message}"
        if not text:
            return head
        skipped = max(0, (column or 0) - _WIDTH + 20)
        lead = "    ..." if skipped else "    "
        mark = "" if column is None else "\n" + " " * (len(lead) + column - skipped) + "^"
        return f"{head}\n{lead}{shown(text[skipped:], _WIDTH)}{mark}"

    def error(self, message: str, position: int | None = None) -> InputError:
        return Located(self.describe(message, position))

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Give this place to the errors that have none."""
        try:
            yield
        except Located:
            raise
        except ExpressionError as error:
            raise self.error(str(error), error.position) from None
        except InputError as error:
            raise self.error(str(error)) from None

    def holding(self, value: Any) -> "Item":
        return replace(self, value=value)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return [item.plain() for item in self.value] if isinstance(self.value, list) else self.value

    def table(self, allowed: Collection[str] | None, example: str) -> dict[str, "Item"]:
        if not isinstance(self.value, dict):
            raise self.error(f"this must be a table, such as {example}.")
        for key, item in self.value.items():
            if allowed is not None and key not in allowed:
                raise item.error(f"unknown key '{shown(key)}'.{suggest(key, allowed)}")
        return self.value

    def need(self, key: str, hint: str = "") -> "Item":
        if key not in self.value:
            raise self.error(f"'{key}' is missing. {hint}".strip())
        return self.value[key]

    def get(self, key: str) -> "Item | None":
        return self.value.get(key)

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error("this must be text, in quotation marks.")
        return self.value

    def is_number(self) -> bool:
        return isinstance(self.value, Real) and not isinstance(self.value, bool)

    def number(self, infinite: bool = False) -> float:
        if not self.is_number():
            raise self.error("this must be a number, or an expression in quotation marks.")
        try:
            number = float(self.value)
        except OverflowError:
            raise self.error("this number is too large.") from None
        if math.isnan(number) or (math.isinf(number) and not infinite):
            raise self.error(f"this must be a finite number, not {number}.")
        return number

    def file(self) -> Path:
        """The path that this value names, from the folder of the file that it stands in."""
        return self.path.parent / self.path_text()

    def path_text(self) -> str:
        r"""This value as a path. No file's name has a tab in it, so "data\table.csv" is in a folder."""
        return self.text().translate(_WINDOWS_PATH)


def given(value: Any, path: Path, keys: Keys) -> Item:
    """An Item for a value that was set from outside the file."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        value = {str(key): given(part, path, keys) for key, part in value.items()}
    elif isinstance(value, list | tuple):
        value = [given(part, path, keys) for part in value]
    return Item(value, path, keys)


def read_document(path: Path) -> Item:
    text = decode(read_bytes(path, MOST_MEGABYTES), path)
    lines = text.split("\n")

    def place(line: int, keys: Keys = (), value: Any = None) -> Item:
        return Item(value, path, keys, line, lines[line - 1] if line else "")

    for number, line in enumerate(lines, start=1):
        if len(line) > MOST_LINE:
            raise place(number).error(f"the line is longer than the limit of {MOST_LINE:,} characters.")
    try:
        tidied = tidy(text)
        values = _values(text, tidied.text)
    except TooDeep as error:
        raise place(error.line).error(f"this is nested deeper than the limit of {MOST_NESTING}.") from None
    except ValueError as error:
        cause, *where = re.split(r" \(at (?:line (\d+)|end)", str(error))
        last = len(text.rstrip().split("\n"))
        number = min(int(where[0]), last) if where and where[0] else last
        hint = _syntax_hint(cause, lines[number - 1][:1000])
        raise place(number).error(f"this is not valid TOML ({shown(cause, 100)}). {hint}".strip()) from None

    def wrap(value: Any, keys: Keys, line: int) -> Item:
        line = tidied.lines.get(keys, line)
        if isinstance(value, dict):
            value = {key: wrap(part, (*keys, key), line) for key, part in value.items()}
        elif isinstance(value, list):
            value = [wrap(part, keys, line) for part in value]
        return place(line, keys, value)

    return wrap(values, (), 0)


def _values(text: str, tidied: str) -> dict[str, Any]:
    """Valid TOML means what it says. Only other text is forgiven anything."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(tidied)


def _syntax_hint(cause: str, line: str) -> str:
    key, equals, value = line.partition("#")[0].partition("=")
    if re.search("overwrite|twice|Duplicate", cause):
        return "The same name is given twice."
    if value.count("{") > value.count("}") or value.count('"') % 2:
        return "A bracket or a quotation mark is not closed."
    if re.search("->|→", key) and '"' not in key:
        return 'Put a flow in quotation marks: "S -> I" = "...".'
    if not key.strip().startswith("[") and (not equals or key.rstrip().endswith(("<", ">"))):
        return 'Every entry has a name, as in cap = "I <= 0.1".'
    if re.search(r"=\s*-?\d+,\d", line):
        return "Decimals take a point, as in 0.5, and numbers have no thousands separators."
    if re.search(r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))", line):
        return "A decimal point needs a digit on each side, as in 0.5."
    if re.search(r"=\s*(True|False)\b", line):
        return "Write true and false in lower case."
    if re.search(r"\{[^=]*:", value):
        return "Write { key = value }, with an equals sign."
    if re.search(r"=\s*(?![-+]?[\d._]+([eE][-+]?\d+)?\s*([,}]|$))[^\s\"'{\[]", equals + value):
        return 'Expressions and other text go in quotation marks, as in gamma = "1/7".'
    return ""
