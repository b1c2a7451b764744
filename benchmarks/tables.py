"""Turn each part's measurements into targets and blocks of Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from statistics import geometric_mean

from benchmarks.bench import ACCURACY, PEERS, PROBLEMS, Run
from benchmarks.parts import ENACTED, FITS, GROUPS, GROWN, RACED, TENFOLD, Groups


@dataclass(frozen=True)
class Target:
    what: str
    wanted: str
    measured: str
    met: bool


def middle(runs: Sequence[Run]) -> Run:
    """The repeat with the median time."""
    return sorted(runs, key=lambda run: run.seconds)[(len(runs) - 1) // 2]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def targets_table(targets: Sequence[Target]) -> str:
    rows = [(each.what, each.wanted, each.measured, "yes" if each.met else "**no**") for each in targets]
    return table(("Target", "Wanted", "Measured", "Met"), rows)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.2g}" if value < 1 else f"{value:.1f}"


def _small(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-") if value < inf else "no answer"


def _seconds(run: Run) -> str:
    doubt = f" ({run.status})" if run.status not in ("", "optimal") else ""
    return run.failure or f"{_number(run.seconds)} s{doubt}"


def _sound(*runs: Run) -> bool:
    return all(not run.failure and run.status in ("", "optimal") for run in runs)


def _timing(run: Run) -> str:
    return _seconds(run) if run.reached or run.failure else f"missed in {_seconds(run)}"


@dataclass(frozen=True)
class Race:
    """epiopt against the fastest peer on one problem."""

    ours: Run
    rival: Run

    @classmethod
    def of(cls, ours: Run, others: Sequence[Run]) -> "Race":
        """If no peer reaches the accuracy, the quickest miss gives a lower bound on the lead."""
        return cls(ours, min([run for run in others if run.reached] or others, key=lambda run: run.seconds))

    @property
    def lead(self) -> float | None:
        return (
            self.rival.seconds / self.ours.seconds if self.ours.reached and not self.rival.failure else None
        )

    def __str__(self) -> str:
        return "none" if self.lead is None else f"{'' if self.rival.reached else '> '}{_number(self.lead)}×"


def _race_targets(races: dict[str, Race]) -> list[Target]:
    leads = {name: race.lead for name, race in races.items() if race.lead is not None}
    whole = len(leads) == len(races)
    gaps = "" if whole else f", without {', '.join(PROBLEMS[name] for name in races if name not in leads)}"
    mean, least = (geometric_mean(leads.values()), min(leads.values())) if leads else (0, 0)
    bound = "" if all(races[name].rival.reached for name in leads) else "> "
    return [
        Target(
            "Lead over the fastest peer, geometric mean",
            "≥ 5×",
            f"{bound}{_number(mean)}×{gaps}",
            whole and mean >= 5,
        ),
        Target("Least lead on any problem", "≥ 1×", f"{_number(least)}×{gaps}", whole and least >= 1),
    ]


def _tight_targets(ours: Run, theirs: Run) -> list[Target]:
    what = "Miclo at `--tol 1e-8 --starts 1` against the CasADi script at 1,000 intervals"
    if not _sound(ours, theirs):
        return [Target(what, "≥ 5× faster", f"{_seconds(ours)} against {_seconds(theirs)}", False)]
    faster, closer = theirs.seconds / ours.seconds, theirs.error / max(ours.error, 1e-12)
    times = f"{_number(faster)}× ({_seconds(ours)} against {_seconds(theirs)})"
    errors = f"{_number(closer)}× ({_small(ours.error)} against {_small(theirs.error)})"
    return [
        Target(what, "≥ 5× faster", times, faster >= 5),
        Target("The same, in true error", "≥ 100× smaller", errors, closer >= 100),
    ]


def _wins(runs: dict[str, Run]) -> str:
    lines = []
    for name, title in PROBLEMS.items():
        ours = runs[f"{name}/epiopt"]
        done = [run for peer in PEERS if (run := runs[f"{name}/{peer}"]).reached]
        if not ours.reached and done:
            lines.append(f"- {title}: epiopt misses the accuracy, which {PEERS[done[0].tool]} reaches.")
        elif quicker := [run for run in done if run.seconds < ours.seconds]:
            ratios = [f"{PEERS[run.tool]} {_number(ours.seconds / run.seconds)}×" for run in quicker]
            lines.append(f"- {title}, faster than epiopt: {', '.join(ratios)}.")
    return (
        "\n".join(lines) or f"No peer reaches {_small(ACCURACY)} sooner than epiopt on any of these problems."
    )


def _setting(run: Run) -> str:
    setting = run.setting
    chosen = f"tol {setting['tol']:.0e}".replace("e-0", "e-") if "tol" in setting else setting["mesh"]
    return f"{chosen}: {_small(run.error)}"


def peers(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    runs = {name: middle(each) for name, each in groups.items() if not name.startswith("curve/")}
    races = {name: Race.of(runs[f"{name}/epiopt"], [runs[f"{name}/{p}"] for p in PEERS]) for name in PROBLEMS}
    tools = {"epiopt": "epiopt, one start", "search": "epiopt, default search", **PEERS}
    times = [
        (title, *(_timing(runs[f"{name}/{tool}"]) for tool in tools), races[name])
        for name, title in PROBLEMS.items()
    ]
    errors = [
        (title, *(_setting(runs[f"{name}/{tool}"]) for tool in tools)) for name, title in PROBLEMS.items()
    ]
    share = runs["ages/epiopt"].ipopt_share
    targets = [
        *_race_targets(races),
        *_tight_targets(runs["tight/epiopt"], runs["tight/casadi"]),
        Target("Share of the time inside IPOPT, 16 age groups", "≥ 70%", f"{share:.0%}", share >= 0.7),
    ]
    return targets, {
        "times": table(("Problem", *tools.values(), "Lead at one start"), times),
        "errors": table(("Problem", *tools.values()), errors),
        "wins": _wins(runs),
    }


def _usage(run: Run) -> tuple[str, str]:
    return _seconds(run), "" if run.failure else f"{run.megabytes:.0f} MB ({run.added:.0f})"


def scaling(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    runs = {name: middle(each) for name, each in groups.items()}
    targets, rows = [], []
    for name, (_, others, grown, _) in TENFOLD.items():
        small, large = runs[f"{name}/1"], runs[f"{name}/10"]
        rows += [(name, run.setting[grown], *_usage(run)) for run in (small, large)]
        time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
        # A fixed mesh costs what it costs, whether or not it is fine enough for the tolerance.
        allowed = ("optimal", "inaccurate") if others.get("method") == "uniform" else ("optimal",)
        solved = small.status in allowed and large.status in allowed
        measured = f"{_seconds(small)}, then {_seconds(large)}"
        if not (small.failure or large.failure):
            measured = f"{_number(time)}× time, {_number(memory)}× memory"
            measured += "" if solved else ", not optimal"
        met = solved and time <= 15 and memory <= 12
        targets.append(
            Target(f"Tenfold: {name[0].lower()}{name[1:]}", "≤ 15× time, ≤ 12× memory", measured, met)
        )
    rows += [("Age groups", count, *_usage(runs[f"groups/{count}"])) for count in GROUPS]
    return targets, {"growth": table(("What grows", "Size", "Time", "Peak memory (beyond imports)"), rows)}


def commands(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    solves = {words: middle(each) for words, each in groups.items()}
    greeting = solves.pop("--help")
    time, memory = max(run.seconds for run in solves.values()), max(run.megabytes for run in solves.values())
    targets = [
        Target(
            "The slowest and the largest base problem",
            "≤ 3 s, ≤ 500 MB",
            f"{_number(time)} s, {memory:.0f} MB",
            _sound(*solves.values()) and time <= 3 and memory <= 500,
        ),
        Target(
            "`epiopt --help`", "≤ 0.3 s", _seconds(greeting), _sound(greeting) and greeting.seconds <= 0.3
        ),
    ]
    rows = [(f"`epiopt {words}`", _seconds(run), f"{run.megabytes:.0f} MB") for words, run in solves.items()]
    return targets, {"solves": table(("Command", "Time", "Peak memory"), rows)}


def fits(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    return _in_time(groups, {name: most for name, (_, most) in FITS.items()}), {}


def enacted(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    return _in_time(groups, {name: most for name, (*_, most) in ENACTED.items()}), {}


def _in_time(groups: Groups, seconds: dict[str, int]) -> list[Target]:
    runs = ((name, most, middle(groups[name])) for name, most in seconds.items())
    return [
        Target(name, f"≤ {most} s", _whole(run), _sound(run) and run.seconds <= most)
        for name, most, run in runs
    ]


def _whole(run: Run) -> str:
    return run.failure or f"{_seconds(run)}, {run.megabytes:,.0f} MB"


def large(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    runs, leads, rows = {name: middle(each) for name, each in groups.items()}, [], []
    for name in RACED:
        ours, theirs = runs[f"{name}/epiopt"], runs[f"{name}/script"]
        leads.append(theirs.seconds / ours.seconds if _sound(ours, theirs) else 1e-9)
        apart = _small(abs(ours.objective / theirs.objective - 1))
        rows.append((name, _whole(ours), _whole(theirs), f"{_number(leads[-1])}×", apart))
    mean, least = geometric_mean(leads), min(leads)
    targets = [
        Target("Lead over the scripts, geometric mean", "≥ 1×", f"{_number(mean)}×", mean >= 1),
        Target("The same, as a goal", "≥ 5×", f"{_number(mean)}×", mean >= 5),
        Target("Least lead on any problem", "≥ 0.5×", f"{_number(least)}×", least >= 0.5),
    ]
    for name in GROWN:
        small, big = runs[f"{name}/0"], runs[f"{name}/1"]
        ratio = big.seconds / small.seconds
        measured = f"{_number(ratio)}× ({_seconds(small)}, then {_seconds(big)})"
        targets.append(Target(f"From {name}", "≤ 15× time", measured, _sound(small, big) and ratio <= 15))
    return targets, {"races": table(("Problem", "epiopt", "Script", "Lead", "Objectives differ by"), rows)}


def largest(groups: Groups) -> tuple[list[Target], dict[str, str]]:
    runs = {name: middle(each) for name, each in groups.items()}
    return [
        Target(n, "≤ 300 s", _whole(run), _sound(run) and run.seconds <= 300) for n, run in runs.items()
    ], {}
