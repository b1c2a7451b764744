"""Which parameter each column of a table of draws or points sets, if any."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache
from os.path import commonprefix

from epiopt.formats.tables.samplers import by_position, read_heading
from epiopt.formats.text import fold
from epiopt.problem.errors import InputError
from epiopt.problem.text import listed, shown

_GREEK = {
    chr(code): unicodedata.name(chr(code)).split()[-1].lower() for code in range(ord("α"), ord("ω") + 1)
}
_GREEK["λ"] = "lambda"


def spelling(header: str, known: Collection[str]) -> str:
    if header in known:
        return header
    alike = [name for name in known if _folded(name) == _folded(header)]
    return alike[0] if len(alike) == 1 else header


_folded = cache(fold)


def parameters_of(
    headers: Sequence[str], known: Collection[str], takes: Callable[[str], bool]
) -> dict[str, str]:
    """By header, the name that it sets. `takes` says whether the model has a name that is not `known`."""
    elements: dict[str, list[str]] = defaultdict(list)
    for name in known:
        elements[name.partition("[")[0]].append(name)
    names: dict[str, str] = {}
    families: dict[str, list[str]] = defaultdict(list)
    for header in headers:
        if (name := spelling(header, known)) in known and "[" not in name:
            names[header] = name
        else:
            families[spelling(read_heading(header).stem, elements)].append(header)
    for stem, own in families.items():
        if stem in names.values():  # such as R0.1 beside R0
            continue
        if stem in elements:
            names |= zip(own, _elements(own, stem, elements[stem]), strict=True)
        elif not stem.endswith("__") and takes(own[0]):
            names |= zip(own, own, strict=True)
    unset = sorted(elements.keys() - {name.partition("[")[0] for name in names.values()})
    for stem, own in families.items():
        spellings = [stem, *(header for header in own if not header.strip("].")[-1:].isdigit())]
        for name in () if own[0] in names else unset:
            if any(_is_misspelt(text, name) for text in spellings):
                raise InputError(
                    f"the column '{shown(own[0])}' names no parameter. Did you mean '{name}'? "
                    "If not, remove it."
                )
    return names


def _elements(headers: list[str], stem: str, elements: list[str]) -> list[str]:
    """By their labels, or else by their numbers, which Stan counts from 1 and PyMC from 0."""
    indices = [read_heading(header).index for header in headers]
    names = [spelling(f"{stem}[{','.join(index)}]", elements) if index else stem for index in indices]
    if set(names) <= {stem, *elements} or not all(part.isdecimal() for index in indices for part in index):
        return names  # the model says what is wrong with a label
    if elements != [stem] and all(indices) and (found := by_position(indices, elements)):
        return found
    wanted = "is one number" if elements == [stem] else f"has the elements {listed(map(shown, elements))}"
    raise InputError(f"'{stem}' {wanted}, which {listed(map(shown, headers))} cannot stand for.")


def _is_misspelt(header: str, name: str) -> bool:
    """One slip of the keyboard, or two in a long name. Short names and Greek letters differ on purpose."""
    one, other = _letters(header), _letters(name)
    if re.sub(r"(.)\1+", r"\1", one) == re.sub(r"(.)\1+", r"\1", other):
        return True
    if len(other) < 4:
        return len(other) == 3 and sorted(one) == sorted(other)
    if {one, other} <= set(map(_letters, _GREEK.values())):
        return False
    return _slips(one, other) <= (1 if len(other) < 9 else 2)


def _letters(name: str) -> str:
    """Without what tells apart R0, r_0 and RO, or gamma and γ."""
    return re.sub(r"[\W_]", "", "".join(_GREEK.get(c, c) for c in fold(name))).replace("0", "o")


def _slips(one: str, other: str, most: int = 3) -> int:
    """How many letters must be added, dropped, changed or swapped, counted up to `most`."""
    same = len(commonprefix([one, other]))
    one, other = one[same:], other[same:]
    if not (one and other) or not most:
        return min(most, max(len(one), len(other)))
    edits = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    if one[:2] == other[1::-1]:
        edits.append((one[2:], other[2:]))
    return 1 + min(_slips(*edit, most - 1) for edit in edits)
