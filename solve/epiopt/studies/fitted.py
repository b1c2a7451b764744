"""Carry a fit's estimates into a problem."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from epiopt.evidence.fit import Fit
from epiopt.evidence.solution import Solution
from epiopt.problem.errors import InputError
from epiopt.problem.text import listed, number
from epiopt.reading.sources.source import Source
from epiopt.studies.clocks import calendar_of, shift_between

GivenFit = Fit | str | PathLike[str] | None


@dataclass(frozen=True, eq=False)
class Fitted:
    values: Mapping[str, Any]  # the estimates, under the user's own values
    fit: Fit | None = None
    origin: str = ""  # the folder, if it was saved
    notes: list[str] = field(default_factory=list)

    def told_in(self, solution: Solution, given: Mapping[str, Any]) -> Solution:
        """A result that says where its values came from, and how its problem differs from the fitted one."""
        if self.fit is None:
            return solution
        notes, settings = list(self.notes), solution.settings.copy()
        if shift_between(calendar_of(self.fit.time), calendar_of(solution.time)):
            notes.append(
                f"The fit's time starts on {self.fit.time.get('date')}, and this problem's on "
                f"{solution.time.get('date')}. Estimated initial values, times and rates are not converted. "
                "To plan from a later date, keep the fit's [time] and use --from."
            )
        if self.fit.settings.get("policy") and not solution.is_simulation and not settings.get("past"):
            notes.append("The fit was made under a policy. To keep it as history, add --from and --past.")
        if self.origin:
            settings["fit"] = self.origin
        # A command that repeats the run then needs the folder, or else the values.
        overrides = dict(given) if self.origin else solution.overrides
        return replace(solution, notes=[*solution.notes, *notes], settings=settings, overrides=overrides)


def is_among(name: str, given: Collection[str]) -> bool:
    """Also if its whole table is given, which the estimate of an element would outrank."""
    return name in given or name.partition("[")[0] in given


def with_estimates(source: Source, given: GivenFit, parameters: Mapping[str, Any]) -> Fitted:
    if given is None or not isinstance(parameters, Mapping):
        return Fitted(parameters)
    if not isinstance(given, Fit | str | PathLike):
        raise InputError(f"A fit is the result of epiopt.fit, or its folder, not {type(given).__name__}.")
    fit, origin = (given, "") if isinstance(given, Fit) else (Fit.load(given), str(given))
    subject = f"The fit in {origin}" if origin else "The fit"
    if not fit.values:
        raise InputError(f"{subject} has no estimates of parameters. {fit.message}")
    own = source.settable({name: value for name, value in parameters.items() if name in source.keywords})
    estimates = {name: value for name, value in fit.values.items() if name in own}
    if not estimates:
        raise InputError(f"{subject} estimates {listed(fit.values)}, but {source.name} has none of these.")
    estimates = {name: value for name, value in estimates.items() if not is_among(name, parameters)}
    notes = []
    if absent := [name for name in fit.values if name not in own]:
        notes.append(f"{subject} also estimates {listed(absent)}, which this problem does not have.")
    if fit.status != "fitted":
        notes.append(f"{subject} is {fit.status}: {fit.message}")
    if unknown := [name for name in estimates if not fit.estimates[name]["identifiable"]]:
        notes.append(f"The data did not identify {listed(unknown)}, so other values would fit about as well.")
    then = {name: value for name, value in fit.overrides.items() if name in own and name not in fit.values}
    if changed := {name: value for name, value in then.items() if parameters.get(name, own[name]) != value}:
        settings = listed(f"{name} = {number(value)}" for name, value in changed.items())
        notes.append(f"{subject} was made with {settings}, which this run does not set.")
    return Fitted({**estimates, **parameters}, fit, origin, notes)
