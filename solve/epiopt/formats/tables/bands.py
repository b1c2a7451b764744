"""Age bands in the spellings of statistical offices and R packages, and which group each falls in."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from epiopt.formats.text import fold

OLDEST = 100  # above this age a table may skip the years in which it has nobody
_UNIT = re.compile(
    r"^(aged?s?|y|a|x\.?)[ .]?(?=[\d<>\[]|under|ge|lt)|(?<![a-z])(years?|yrs?|y|jahre|anni|ans)\b( old)?"
)
_NUMBER = r"(\d{1,3})(?:\.0)?"
_BARE = re.compile(_NUMBER)
_RANGE = re.compile(r"(\d{1,3}) ?(?:-|to|bis| ) ?a?(\d{1,3})")
_INTERVAL = re.compile(r"([\[(])(\d{1,3}), ?(\d{1,3}|inf|\+|\+inf|∞)([\])])")
_FROM = re.compile(r"(\d{1,3}) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))|(?:>=|≥|ge) ?(\d{1,3})")
_BELOW = re.compile(r"(?:<|under|less than|lt) ?(\d{1,3})")


class Band(NamedTuple):
    low: float
    high: float  # the first age that is not in it

    def overlaps(self, other: "Band") -> bool:
        return self.low < other.high and other.low < self.high

    def holds(self, other: "Band") -> bool:
        return self.low <= other.low and other.high <= self.high


class Misfit(Exception):
    """A band of the file that does not fit the groups."""

    def __init__(self, text: str, reason: str) -> None:
        self.text, self.reason = text, reason


@lru_cache(maxsize=10_000)
def _written(label: str) -> tuple[str, Band] | None:
    """The band, and whether it is a "number", a "range" such as 0-4, or "exact" about its end."""
    text = " ".join(_UNIT.sub("", fold(label)).split())
    if match := _BARE.fullmatch(text):
        return "number", Band(int(match[1]), int(match[1]) + 1)
    if (match := _RANGE.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return "range", Band(int(match[1]), int(match[2]) + 1)
    if match := _INTERVAL.fullmatch(text):
        low = int(match[2]) + 1 if match[1] == "(" and int(match[2]) else int(match[2])
        high = int(match[3]) if match[3].isdigit() else math.inf
        return "exact", Band(low, high + 1 if match[4] == "]" else high)
    if match := _FROM.fullmatch(text):
        return "exact", Band(int(match[1] or match[2]), math.inf)
    if match := _BELOW.fullmatch(text):
        return "exact", Band(0, int(match[1]))
    return None


def is_band(label: str) -> bool:
    return _written(label) is not None


def is_bare(label: str) -> bool:
    """Whether a label is one whole number: a year of age, or the lower limit of a band."""
    return (written := _written(label)) is not None and written[0] == "number"


def read_bands(labels: Iterable[str]) -> dict[str, Band]:
    """Those of the labels that are bands. Each one's neighbours show where it ends."""
    written = {label: found for label in labels if (found := _written(label))}
    lows = sorted({band.low for _, band in written.values()})
    ends = {band.high for kind, band in written.values() if kind == "range"}
    shares_limits = bool(ends) and not ends & set(lows) and bool({end - 1 for end in ends} & set(lows[1:]))
    steps = [later - earlier for earlier, later in pairwise(lows)]
    are_years = steps.count(1) > len(steps) / 2
    following = dict(pairwise([*lows, math.inf]))
    bands = {}
    for label, (kind, band) in written.items():
        if kind == "range" and shares_limits:  # 0-5, 5-10
            band = Band(band.low, band.high - 1)
        elif kind == "number" and not are_years:  # 0, 5, 10
            band = Band(band.low, following[band.low])
        bands[label] = band
    return bands


def sort_into(texts: Collection[str], labels: Sequence[str]) -> dict[str, int | None]:
    """For each band among the texts that meets the groups: its group, or None if the others make it spare.

    The bands that a group gets cover it, each age once.
    """
    groups, bands = read_bands(labels), read_bands(texts)
    only_numbers = all(map(is_bare, [*groups, *bands]))
    if len(groups) < len(labels) or (only_numbers and min(groups.values()).low > 0):  # such as doses
        return {}
    homes: dict[str, int | None] = {}
    for position, (label, group) in enumerate(groups.items()):
        met = {text: band for text, band in bands.items() if band.overlaps(group)}
        for text, band in met.items():
            homes.setdefault(text, None)
            if is_bare(text) and band.high == math.inf and group.low <= band.low:
                met[text] = Band(band.low, group.high)  # the last lower limit does not say where it ends
        if met:
            homes |= dict.fromkeys(_covering(label, group, met), position)
    return homes


def _covering(label: str, group: Band, met: dict[str, Band]) -> list[str]:
    if same := [text for text, band in met.items() if band == group]:
        return same
    inside = {text: band for text, band in met.items() if group.holds(band)}
    named = {band: text for text, band in inside.items()}
    reached, last = group.low, ""
    for band in [*sorted(named), Band(group.high, group.high)]:
        if band.low < reached:
            raise Misfit(named[band], f"overlaps '{last}', so their sum would count some people twice.")
        across = [text for text, other in met.items() if text not in inside and other.high > reached]
        is_open_end = band.low == math.inf and inside and not across
        if reached < min(band.low, OLDEST) and not is_open_end:
            if across:
                raise Misfit(across[0], f"lies only partly in the group '{label}', and cannot be split.")
            raise Misfit(last or named[band], f"is in the group '{label}', but no row has age {reached:g}.")
        reached, last = band.high, named.get(band, "")
    return list(inside)
