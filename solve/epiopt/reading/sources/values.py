"""Give a model's Params the values that the user has set."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pyomo.core as pyo

from epiopt.modelling.internals import passes_validation
from epiopt.modelling.naming import as_tuple, label, name_of, settable
from epiopt.problem.errors import BadParameter, InputError, suggest

RANGES = {
    "PositiveReals": "above 0",
    "NonNegativeReals": "0 or more",
    "NegativeReals": "below 0",
    "NonPositiveReals": "0 or less",
    "UnitInterval": "from 0 to 1",
    "PercentFraction": "from 0 to 1",
    "Integers": "a whole number",
    "PositiveIntegers": "a whole number above 0",
    "NonNegativeIntegers": "a whole number, 0 or more",
    "Binary": "0 or 1",
    "Boolean": "0 or 1",
}
TRUTHS = {"true": True, "false": False, "yes": True, "no": False}


def as_number(name: str, given: Any) -> float:
    """A finite number, from one or from its text, which may be a fraction such as 1/18."""
    try:
        if isinstance(given, str):
            text = given.strip().replace("−", "-").lower()
            top, slash, bottom = text.partition("/")
            number = float(TRUTHS[text]) if text in TRUTHS else float(top) / (float(bottom) if slash else 1)
        else:
            number = float(given)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        raise BadParameter(f"The parameter '{name}' must be a number, not {given!r}.", about=name) from None
    if not math.isfinite(number):
        raise BadParameter(f"The parameter '{name}' must be a finite number, not {given}.", about=name)
    return number


def as_keyword(name: str, given: Any, default: Any) -> Any:
    """A value for a keyword of `build`, of its default's type."""
    if isinstance(default, str):
        return f"{given:g}" if isinstance(given, float) else str(given)
    if not isinstance(given, str | Real):
        return given
    if not isinstance(default, Real) and isinstance(given, str):
        try:
            float(given.partition("/")[0])
        except ValueError:
            return TRUTHS.get(given.lower(), given)
    number = as_number(name, given)
    if isinstance(default, bool):
        if number not in (0, 1):
            raise BadParameter(f"The parameter '{name}' must be 0 or 1, not {given}.", about=name)
        return bool(number)
    return int(number) if number.is_integer() and not isinstance(default, float) else number


def canonical(name: str) -> str:
    """What a user types, such as `C['a', 'b']`, in the model's own spelling: `C[a,b]`."""
    stem, bracket, index = str(name).strip().partition("[")
    if not bracket or not index.endswith("]"):
        return str(name).strip()
    return f"{stem}[{','.join(part.strip().strip(chr(34) + chr(39)) for part in index[:-1].split(','))}]"


class Setter:
    """Sets each Param as it is constructed, so that whatever takes its value later gets the new one."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.wanted: dict[str, Any] = {}
        self._whole: dict[str, str] = {}
        for name, given in parameters.items():
            members = given.items() if isinstance(given, Mapping) else [(None, given)]
            for index, value in members:
                full = canonical(name) + (
                    f"[{','.join(map(str, as_tuple(index)))}]" if index is not None else ""
                )
                self.wanted[full], self._whole[full] = value, name
        self._touched: dict[int, tuple[Any, str]] = {}

    def release(self, names: Iterable[str]) -> None:
        """Leave some names to the keywords of `build`."""
        self.wanted = {name: value for name, value in self.wanted.items() if self._whole[name] not in names}

    def _name(self, data: Any, index: Any) -> str | None:
        """The name by which a member is set: its own, or its whole Param's."""
        component = data.parent_component()
        names = (label(component, as_tuple(index)), label(component))
        return next((name for name in names if name in self.wanted), None)

    def assign(self, target: tuple[Any, ...], value: Any) -> Any:
        data = target[0]
        component = data.parent_component()
        if not component.mutable:
            return value
        index = target[1] if len(target) > 1 else data.index()
        if self.wanted and (name := self._name(data, index)) is not None:
            value = as_number(name, self.wanted[name])
            value = int(value) if value.is_integer() and component.domain.isdiscrete() else value
            self._touched[id(data)] = data, name
        if isinstance(value, Real):
            _check_range(data, index, value)
        return value

    def finish(self, model: Any, others: list[str], taken: Iterable[str] = ()) -> None:
        """Set what construction did not reach, and refuse the names that are left over."""
        members, reached = settable(model), set()
        for data in members.values():
            if (name := self._name(data, data.index())) is not None:
                data.set_value(self.assign((data,), None))
                reached.add(name)
        for data, name in self._touched.values():
            if data.model() is model and name in reached and self._name(data, data.index()) is None:
                raise InputError(
                    f"Setting '{name}' would also change '{name_of(data)}'. Rename one of them.", about=name
                )
        for name in (name for name in self.wanted if name not in reached and name not in taken):
            found = next((item for item in model.component_objects(pyo.Param) if label(item) == name), None)
            if found is not None and not found.mutable:
                raise InputError(
                    f"The Param '{name}' cannot be set. Declare it with mutable=True.", about=name
                )
            raise InputError(f"Unknown parameter '{name}'.{suggest(name, [*others, *members])}", about=name)


def _check_range(data: Any, index: Any, value: Any) -> None:
    component = data.parent_component()
    name = label(component, as_tuple(index))
    meaning = f" ({component.doc})" if component.doc else ""
    if value != value:
        raise BadParameter(f"The parameter '{name}' is NaN.", about=name)
    if value not in component.domain:
        allowed = RANGES.get(str(component.domain), f"in {component.domain}")
        raise BadParameter(f"The parameter '{name}'{meaning} must be {allowed}, not {value:g}.", about=name)
    if not passes_validation(data, value, as_tuple(index) if component.is_indexed() else ()):
        raise BadParameter(
            f"The parameter '{name}'{meaning} is outside its valid range at {value:g}.", about=name
        )


def current(model: Any) -> dict[str, Any]:
    """The value of every Param that can be set."""
    values = {name: data(exception=False) for name, data in settable(model).items()}
    return {
        name: value.item() if hasattr(value, "item") else value
        for name, value in values.items()
        if isinstance(value, Real)
    }
