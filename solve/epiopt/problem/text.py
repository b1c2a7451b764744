"""Numbers and names, fit to stand in a message."""

import math
import re
from collections.abc import Iterable
from typing import Any

# Control characters, overrides of the writing direction, and code points that no encoding can write.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text that cannot steer a terminal or break a page."""
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int) -> str:
    """One printable line of at most so many characters."""
    line = printable(text).replace("\n", " ")
    return line if len(line) <= most else line[: most - 1] + "…"


def number(value: Any, digits: int = 6) -> str:
    """So many significant digits, without trailing zeros, and without an exponent below a billion."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    text = f"{value + 0.0:.{digits}g}"
    if "e+" in text and abs(value) < 1e9:
        return f"{float(text):.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def small(value: float | None) -> str:
    """An error or a residual, of which only the size matters."""
    if value is None or not math.isfinite(value) or value == 0 or abs(value) >= 0.01:
        return number(value, 2)
    return re.sub(r"e-0", "e-", f"{value:.1e}")


def listed(names: Iterable[str], most: int = 6) -> str:
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def shown(text: object, width: int = 60) -> str:
    """A user's text, fit to stand in a message on a terminal."""
    safe = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in str(text)[: width + 1])
    return safe if len(safe) <= width else safe[:width] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
