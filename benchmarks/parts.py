"""The measurements. Each part has a budget of seconds, past which it drops repeats and then solves."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import outbreaks
from benchmarks.bench import MESHES, PEERS, PROBLEMS, Bench, Run, time_cap, whole_command
from benchmarks.large import files

Groups = dict[str, list[Run]]  # the repeats of each measurement, by name
Left = Callable[[], float]  # the seconds that remain

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
REPEATS = 3
BRIEF = 2.0  # seconds; a longer measurement is steady enough to be made once
BASE = ("miclo", "bliman", "kruse", "magirou", "gerlagh")
GROUPS = (4, 16, 48)
TIGHT = {
    "epiopt": {"tol": 1e-8, "starts": 1},
    "casadi": {"mesh": 1000, "form": "steps"},
}
# What grows tenfold: the problem, the other settings, the setting that grows, and its first size.
TENFOLD: dict[str, tuple[str, dict[str, Any], str, int]] = {
    "Elements of the first mesh, Magirou 3": ("magirou", {"starts": 1}, "elements", 40),
    "Elements of the uniform method, Miclo": ("miclo", {"starts": 1, "method": "uniform"}, "elements", 50),
}
# What writes each fit's files, and the seconds that it may take.
FITS = {
    "One series of 14 rows, 2 unknowns": (outbreaks.small, 3),
    "Two series of 110 rows, 9 unknowns": (outbreaks.waves, 15),
}
# The edit of a file, how many draws it has, and the seconds that it may take.
ENACTED = {
    "26 weeks in four tiers, proved": ("", 0, 5),
    "26 weeks on or off, proved": (
        "[parameters]\nbeds = 45\n[controls]\nu = { levels = [0, 0.6], most_changes = 8 }\n"
        '[objective]\nminimize = "integral(u)"',
        0,
        5,
    ),
    "52 weeks in five tiers, with no limit on changes": (
        "[time]\nend = 364\n[parameters]\nbeds = 12\n[controls]\n"
        "u = { levels = [0, 0.15, 0.3, 0.45, 0.65], least_duration = false, most_changes = false }",
        0,
        60,
    ),
    "A trigger rule for 20 draws": ('[controls]\nu = { levels = [0, 0.6], trigger = "I" }', 20, 20),
    "A cap in 95% of 200 draws": ("[constraints]\ncapacity = { probability = 0.95 }", 200, 30),
}
# A family of large/, its sizes, and any further arguments of epiopt.
Large = tuple[str, tuple[int, ...], str]
RACED: dict[str, Large] = {
    "3 regions, 4 ages: 48 states": ("regions", (3, 4), ""),
    "10 regions, 16 ages: 640 states": ("regions", (10, 16), ""),
    "Vaccines for 16 ages: 221 decisions": ("vaccines", (16,), ""),
    "200 draws": ("draws", (200,), ""),
    "1,000 draws": ("draws", (1000,), ""),
}
GROWN: dict[str, tuple[Large, Large]] = {
    "100 to 1,000 draws": (("draws", (100,), ""), RACED["1,000 draws"]),
    "3 to 30 regions, of 4 ages": (("regions", (3, 4), ""), ("regions", (30, 4), "")),
    "13 to 130 steps, in 3 regions": (("regions", (3, 4), ""), ("regions", (3, 4), "--set decisions=130")),
}
LARGEST: dict[str, Large] = {
    "30 regions, 32 ages: 3,840 states, 390 decisions": ("regions", (30, 32), ""),
    "5,000 draws": ("draws", (5000,), ""),
}


def _repeat(bench: Bench, groups: Groups, left: Left, judged: bool = True) -> None:
    """Round by round, so that a change in the machine's speed falls on every tool."""
    for _ in range(REPEATS - 1):
        for runs in groups.values():
            first = runs[0]
            if first.seconds < BRIEF and left() > 10:
                runs.append(bench.measure(first.tool, first.problem, first.setting, 10, judged))


def _tolerances(bench: Bench, problem: str, left: Left) -> list[Run]:
    """From loose to tight. It goes past the accuracy, for the plot, only while solves are brief."""
    runs: list[Run] = []
    for tol in TOLERANCES:
        runs.append(bench.measure("epiopt", problem, {"tol": tol, "starts": 1}, min(40, left())))
        if runs[-1].seconds > BRIEF / 2 and any(run.reached for run in runs):
            break
    return runs


def peers(bench: Bench, left: Left) -> Groups:
    meshes = json.loads(MESHES.read_text())
    compared = {f"tight/{tool}": [bench.measure(tool, "miclo", TIGHT[tool], 20)] for tool in TIGHT}
    curves: Groups = {}
    for problem in PROBLEMS:
        ladder = curves[f"curve/{problem}/epiopt"] = _tolerances(bench, problem, left)
        ours = next((run for run in ladder if run.reached), min(ladder, key=lambda run: run.error))
        compared[f"{problem}/epiopt"] = [ours]
        search = {"tol": ours.setting["tol"]}
        compared[f"{problem}/search"] = [bench.measure("epiopt", problem, search, min(40, left()))]
        for peer in PEERS:
            cap = min(1.5 * time_cap(problem), left())
            compared[f"{problem}/{peer}"] = [bench.measure(peer, problem, meshes[problem][peer], cap)]
    _repeat(bench, compared, left)
    for problem in PROBLEMS:
        for peer in PEERS:
            chosen = compared[f"{problem}/{peer}"][0]
            factors = (1 / 4, 1 / 2, 2) if chosen.seconds < BRIEF / 4 else (1 / 8, 1 / 3)
            sizes = {round(chosen.setting["mesh"] * factor) for factor in factors} - {0}
            curves[f"curve/{problem}/{peer}"] = [
                bench.measure(peer, problem, chosen.setting | {"mesh": size}, min(5, left()))
                for size in sorted(sizes)
            ]
    return compared | curves


def scaling(bench: Bench, left: Left) -> Groups:
    jobs = {
        f"{name}/{factor}": (problem, {"tol": 1e-5, **others, grown: factor * size})
        for name, (problem, others, grown, size) in TENFOLD.items()
        for factor in (1, 10)
    }
    jobs |= {f"groups/{count}": ("ages", {"tol": 1e-5, "starts": 1, "groups": count}) for count in GROUPS}
    groups = {
        name: [bench.measure("epiopt", *job, left() - 15 if name == "groups/48" else min(70, left()), False)]
        for name, job in jobs.items()
    }
    _repeat(bench, groups, left, judged=False)
    return groups


def commands(bench: Bench, left: Left) -> Groups:
    groups: Groups = {words: [] for words in ("--help", *(f"solve {paper}" for paper in BASE))}
    for _ in range(REPEATS):
        for words, runs in groups.items():
            if not runs or left() > 5:
                limit = ["--time-limit", "15"] if words.startswith("solve") else []
                runs.append(whole_command("epiopt", words, [*words.split(), *limit]))
    return groups


def fits(bench: Bench, left: Left) -> Groups:
    groups: Groups = {}
    for name, (write, _) in FITS.items():
        with tempfile.TemporaryDirectory() as folder:
            words = ["fit", str(write(Path(folder)))]
            groups[name] = [whole_command("epiopt", name, words) for _ in range(REPEATS)]
    return groups


def enacted(bench: Bench, left: Left) -> Groups:
    groups: Groups = {}
    for name, (edit, count, _) in ENACTED.items():
        with tempfile.TemporaryDirectory() as folder:
            base, *draws = files.draws(Path(folder), count) if count else ["examples/tiers"]
            (path := Path(folder) / "edit.toml").write_text(f"extends = {json.dumps(base)}\n{edit}\n")
            groups[name] = [whole_command("epiopt", name, ["solve", str(path), *draws, "--json"])]
    return groups


def _solve_large(case: Large) -> Run:
    family, sizes, more = case
    with tempfile.TemporaryDirectory() as folder:
        words = [
            "solve",
            *getattr(files, family)(Path(folder), *sizes),
            *more.split(),
            "--starts",
            "1",
            "--json",
        ]
        return whole_command("epiopt", f"{family} {sizes}", words)


def large(bench: Bench, left: Left) -> Groups:
    """Each race is run in turns, so that a change in the machine's speed falls on both."""
    groups: Groups = {f"{name}/{side}": [] for name in RACED for side in ("epiopt", "script")}
    for _ in range(REPEATS):
        for name, (family, sizes, _) in RACED.items():
            ours, theirs = groups[f"{name}/epiopt"], groups[f"{name}/script"]
            if not ours or left() > 60:
                ours.append(_solve_large(RACED[name]))
                theirs.append(whole_command(f"benchmarks.large.shoot_{family}", name, [*map(str, sizes)]))
    known = {case: groups[f"{name}/epiopt"] for name, case in RACED.items()}
    for name, cases in GROWN.items():
        groups |= {f"{name}/{k}": known.get(case) or [_solve_large(case)] for k, case in enumerate(cases)}
    return groups


def largest(bench: Bench, left: Left) -> Groups:
    return {name: [_solve_large(case)] for name, case in LARGEST.items()}


# Commands come first: a child's peak memory is never reported as less than this process's.
PARTS = {
    "commands": (commands, 35),
    "fits": (fits, 20),
    "enacted": (enacted, 90),
    "large": (large, 330),
    "largest": (largest, 400),
    "peers": (peers, 280),
    "scaling": (scaling, 135),
}
