"""The rule that turns a printed value and two computations into a verdict."""

import operator
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, get_args

import numpy as np

Verdict = Literal["confirmed", "corrected", "failed"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)

_NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
_BOUND = re.compile(rf"([<>]=?) ({_NUMBER})")
_HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Finding:
    """A claim and its verdict. A value is a number, a word, a truth value, or a list of those."""

    paper: str
    id: str
    source: str
    statement: str
    printed: Any  # a number given as text stands for every value that rounds to it; "< 0.3" is a bound
    computed: Any
    cross_check: Any
    verdict: Verdict
    note: str

    def document(self) -> dict[str, Any]:
        return vars(self) | {"printed": _as_number(self.printed)}


@dataclass(frozen=True)
class Tolerance:
    """How far apart two computations of one quantity may lie."""

    relative: float = 1e-5
    absolute: float = 0.0

    def around(self, value: float) -> float:
        return self.relative * abs(value) + self.absolute


def plain(value: Any) -> Any:
    """The value without NumPy's types or tuples."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def agree(first: Any, second: Any, tolerance: Tolerance) -> bool:
    """Whether two computations agree. NaN, infinity and None agree with nothing."""
    if isinstance(first, list) and isinstance(second, list):
        pairs = zip(first, second, strict=False)
        return 0 < len(first) == len(second) and all(agree(*pair, tolerance) for pair in pairs)
    if _is_number(first) and _is_number(second):
        return abs(first - second) <= tolerance.around(min(abs(first), abs(second)))
    return isinstance(first, bool | str) and type(first) is type(second) and first == second


def matches(printed: Any, value: Any, tolerance: Tolerance) -> bool:
    """Whether a value is the printed one, to the digits printed. One printed value may cover a list."""
    if isinstance(value, list):
        each = printed if isinstance(printed, list) else [printed] * len(value)
        return all(matches(*pair, tolerance) for pair in zip(each, value, strict=True))
    if isinstance(printed, str) and _is_number(value):
        if bound := _BOUND.fullmatch(printed):
            limit = float(bound[2])
            # A value that cannot be told from the limit is taken to lie on it.
            return bool(_HOLDS[bound[1]](limit if agree(limit, value, tolerance) else value, limit))
        half_unit = 10.0 ** int(Decimal(printed).as_tuple().exponent) / 2
        return abs(value - float(printed)) <= half_unit * (1 + 1e-9)
    if _is_number(printed) != _is_number(value):
        raise ValueError(f"the printed value {printed!r} cannot be compared with {value!r}")
    return agree(printed, value, tolerance)


def judge(printed: Any, computed: Any, cross_check: Any, tolerance: Tolerance) -> Verdict:
    if not agree(computed, cross_check, tolerance):
        return "failed"
    return "confirmed" if matches(printed, computed, tolerance) else "corrected"


def tally(findings: Iterable[Finding]) -> dict[Verdict, int]:
    counts = Counter(finding.verdict for finding in findings)
    return {verdict: counts[verdict] for verdict in VERDICTS}


def is_numeral(printed: Any) -> bool:
    return isinstance(printed, str) and re.fullmatch(_NUMBER, printed) is not None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and bool(np.isfinite(value))


def _as_number(printed: Any) -> Any:
    if isinstance(printed, list):
        return [_as_number(item) for item in printed]
    return float(printed) if is_numeral(printed) else printed
