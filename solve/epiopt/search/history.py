"""The history of a search, read as rounds, lines and trials.

A *round* begins with a Restart. Each of its starts and seeds begins a *line* of refinements. A line's *trunk*
splits elements and prescribes no arcs; a *trial* branches off it, to solve for the junctions of some arcs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from epiopt.search.steps import Brief, Entry, Findings, Lengthen, Relax, Replay, Restart, Start, Step, TryArcs
from epiopt.search.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Line:
    entries: list[Entry]
    aim: float

    @property
    def root(self) -> Entry:
        return self.entries[0]

    @property
    def last(self) -> Entry:
        return self.entries[-1]

    @property
    def probes_horizon(self) -> bool:
        """Such a line only has to estimate a cost, so it is not replayed."""
        return isinstance(self.root.step, Lengthen)

    @property
    def number(self) -> int:
        return self.root.number

    @property
    def work(self) -> float:
        """Since its start."""
        return sum(entry.found.work for entry in self.entries if not isinstance(entry.step, Start))

    @cached_property
    def trunk(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.found.arcs]

    @cached_property
    def tip(self) -> Entry | None:
        """The last solution of the trunk."""
        return next((entry for entry in reversed(self.trunk) if entry.found.solved), None)

    @cached_property
    def trials(self) -> list[list[Entry]]:
        trials: list[list[Entry]] = []
        for entry in self.entries:
            if entry.found.arcs and (not trials or isinstance(entry.step, TryArcs) and not entry.step.mends):
                trials.append([])
            if entry.found.arcs:
                trials[-1].append(entry)
        return trials

    @cached_property
    def candidates(self) -> list[Entry]:
        """The solutions, but for those whose arcs led uphill, and those that a replay has superseded."""
        uphill = {
            entry.number
            for trial in self.trials
            for entry in trial
            if isinstance(trial[0].step, TryArcs) and entry.found.cost > trial[0].step.ceiling
        }
        excluded = uphill | {entry.step.source for entry in self.entries if isinstance(entry.step, Replay)}
        return [entry for entry in self.entries if entry.found.solved and entry.number not in excluded]

    def is_done(self, entry: Entry) -> bool:
        return entry.found.settled if self.probes_horizon else entry.found.shortfall <= self.aim

    @cached_property
    def confirmed(self) -> Entry | None:
        """The last solution on arcs that needs no more work."""
        return next((e for e in reversed(self.candidates) if e.found.arcs and self.is_done(e)), None)

    @cached_property
    def outcome(self) -> Entry | None:
        """The best that the line has to show."""
        return self.confirmed or min(reversed(self.candidates), key=lambda e: e.found.error, default=None)


@dataclass(frozen=True)
class Round:
    restart: Restart
    opening: Entry
    lines: list[Line]

    def begun_by(self, *kinds: type[Step]) -> list[Line]:
        return [line for line in self.lines if type(line.root.step) in kinds]

    @cached_property
    def starts(self) -> list[Entry]:
        return [line.root for line in self.begun_by(Start)]

    @property
    def start_work(self) -> float:
        return sum(entry.found.work for entry in self.starts)

    @cached_property
    def distinct(self) -> list[Line]:
        """The starts that led to different places, the cheapest first."""
        kept: list[Line] = []
        for line in sorted((s for s in self.begun_by(Start) if s.tip), key=lambda s: s.root.found.cost):
            mine = line.root
            if not any(o.root.number in mine.found.twins or mine.number in o.root.found.twins for o in kept):
                kept.append(line)
        return kept

    @cached_property
    def own(self) -> list[Line]:
        """The lines that may give the answer, in the order in which they are refined."""
        others = [line for line in self.lines if not isinstance(line.root.step, Start | Lengthen)]
        return [] if self.is_loose else [*others, *self.distinct]

    @property
    def is_loose(self) -> bool:
        """Whether relaxing the kinks has changed the problem, or could not be shown not to."""
        trial = self.starts[:1] if self.restart.relaxed_kinks else []
        return any(entry.found.loose or not entry.found.solved for entry in trial)


@dataclass(frozen=True)
class History:
    entries: Sequence[Entry]
    brief: Brief
    tuning: Tuning

    @cached_property
    def rounds(self) -> list[Round]:
        rounds = []
        openings = [entry for entry in self.entries if isinstance(entry.step, Restart)]
        for opening, end in zip(openings, [*(entry.number for entry in openings[1:]), None], strict=False):
            own = [e for e in self.entries[opening.number + 1 : end] if not isinstance(e.step, Relax)]
            lines = [
                Line(list(entries), self.tuning.aim * self.brief.tol)
                for _, entries in groupby(sorted(own, key=_line_of), key=_line_of)
            ]
            assert isinstance(opening.step, Restart)
            rounds.append(Round(opening.step, opening, lines))
        return rounds

    @property
    def now(self) -> Round:
        return self.rounds[-1]

    @property
    def untried(self) -> tuple[bool, ...]:
        """Of the transcriptions: whether each is the condensed one."""
        return self.brief.condensing[len({each.restart.condensed for each in self.rounds}) :]

    @property
    def relaxation(self) -> Findings | None:
        return next((entry.found for entry in self.entries if isinstance(entry.step, Relax)), None)

    @cached_property
    def finalists(self) -> list[Line]:
        """The distinct optima, best first. Costs on different cuts of the horizon do not compare."""
        lines: list[Line] = []
        for each in reversed(self.rounds):
            lines += [line for line in each.own if line.outcome]
            if lines and self.brief.infinite:
                break
        return ranked(lines, self.brief.tol)

    @property
    def best(self) -> Entry | None:
        return self.finalists[0].outcome if self.finalists else None

    @property
    def best_so_far(self) -> int | None:
        """The most promising solution, however rough."""
        solved = [entry for each in self.rounds[-2:] for line in each.own for entry in line.candidates]
        hopes = {e.number: e.found.cost + 3 * min(e.found.error, 1) * e.found.yardstick for e in solved}
        return min(hopes, key=hopes.__getitem__, default=None)

    @property
    def first_failure(self) -> str:
        failed = (e.found.detail for e in self.entries if e.found.failure and not isinstance(e.step, Relax))
        return next(failed, "There was nothing to start from")

    def arcs_of(self, step: Step) -> int:
        """How many a step prescribes."""
        if isinstance(step, TryArcs):
            return sum(map(len, step.structure))
        inherits = step.source is not None and not (isinstance(step, Restart) or getattr(step, "free", False))
        return self.entries[step.source or 0].found.arcs if inherits else 0

    def probe_of(self, line: Line) -> Line | None:
        """The line that tried this one on a longer horizon."""
        own = {entry.number for entry in line.entries}
        probes = (probe for each in self.rounds for probe in each.begun_by(Lengthen))
        return next((probe for probe in probes if probe.root.step.source in own), None)

    def cut_error(self, line: Line) -> float:
        """How much the cost changed on a longer horizon."""
        if (probe := self.probe_of(line)) is None:
            return 0.0
        short = self.entries[probe.root.step.source or 0].found
        return abs(probe.outcome.found.cost - short.cost) / short.yardstick if probe.outcome else 1.0


def _line_of(entry: Entry) -> int:
    return entry.number if entry.step.line is None else entry.step.line


def ranked(lines: Iterable[Line], tol: float) -> list[Line]:
    """Distinct optima, best first. One that misses the tolerance stays only if it may beat the rest."""
    pairs = sorted(((line.outcome.found, line) for line in lines if line.outcome), key=lambda p: p[0].cost)
    distinct = pairs[:0]
    for found, line in (pair for pair in pairs if pair[0].shortfall <= tol):
        if not distinct or found.cost > distinct[-1][0].cost + 2 * tol * found.yardstick:
            distinct.append((found, line))
        elif 0 < found.arcs < (distinct[-1][0].arcs or found.arcs + 1):  # of equals, the one in fewest arcs
            distinct[-1] = found, line
    # An error estimate can be out by a factor of ten.
    doubtful = [(f.cost + 10 * f.shortfall * f.yardstick, line) for f, line in pairs if f.shortfall > tol]
    hopes = [
        line
        for cost, line in sorted(doubtful, key=lambda p: p[0])
        if not distinct or cost < distinct[0][0].cost
    ]
    return hopes[:1] + [line for _, line in distinct]
