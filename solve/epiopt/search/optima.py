"""Find the distinct local optima: several starts on a coarse mesh, then refine each that differs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.problem.definition import Problem
from epiopt.problem.smoothing import smooth
from epiopt.search.edits import may_be_continuous, signature, tidy
from epiopt.search.polish import exact_layout, may_chatter, polish
from epiopt.search.refine import refine
from epiopt.search.settle import MeshPlan, settle
from epiopt.search.starts import SEARCH_SMOOTHING, USUAL_STARTS, simulate_starts
from epiopt.search.structure import read_structure
from epiopt.simulation.coordinates import choose_coordinates
from epiopt.simulation.guess import Guess
from epiopt.transcription.adaptive.collocate import Context, Effort, NotSolved
from epiopt.transcription.adaptive.estimate import estimate
from epiopt.transcription.adaptive.hamiltonian import survey_nodes
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.kernel import LARGE
from epiopt.transcription.adaptive.mesh import Structure, bending, moved_to, spread
from epiopt.transcription.adaptive.setup import Scales, Setup, prepare

# In turn: a small one keeps a start in its own basin, and a large one lets it roam.
BARRIERS = (1e-2, 1e-3, 1e-3, 1e-1, 1e-2)
MOST_SIMPLER = 4  # structures with fewer bangs that are tried on the best optimum


@dataclass(frozen=True, eq=False)
class Seed:
    """What a neighbouring problem can start from. It holds only numbers, so it can be pickled."""

    iterate: Iterate
    scales: Scales


def default_starts(problem: Problem) -> int:
    return USUAL_STARTS if len(problem.states) <= LARGE else 2


def final_smoothing(tol: float) -> float:
    """Blunting the tip of a cone by a width w moves the cost by about w squared."""
    return float(np.sqrt(tol / 5))


def set_up(
    problem: Problem, starts: int, context: Context, relaxed_kinks: bool = False
) -> tuple[Setup, list[Guess]]:
    smoothed = smooth(problem, relaxed_kinks)
    guesses, nonnegative = simulate_starts(smoothed, problem, starts, context.draft)
    coordinates = choose_coordinates(smoothed, nonnegative, [guess.states for guess in guesses])
    setup = prepare(problem, smoothed, coordinates, guesses)
    setup = replace(setup, scales=replace(setup.scales, relaxed_kinks=relaxed_kinks))
    if problem.horizon is not None:
        setup = setup.with_horizon(float(guesses[0].times[-1]))
    return setup, guesses[:starts]


def _coarse_layout(setup: Setup, guesses: Sequence[Guess], elements: int | None) -> MeshPlan:
    """One mesh for all the guesses, dense where any of them bends."""
    times = guesses[0].times
    bends = np.array([bending(times, guess.y_at(times, setup.coordinates)) for guess in guesses])
    density = (bends.max(axis=0) + bends[0]) / 2
    large = len(setup.problem.states) > LARGE
    count = elements or np.clip(24 + 1.5 * density.sum(), 32, 120) * (0.6 if large else 1)
    density = (
        count
        * (density / max(density.sum(), 1e-9) + np.diff(times) / (times[-1] - times[0]))
        / (1 + (density.sum() > 1e-9))
    )
    knots = setup.timing(guesses[0].choices)[0]
    cuts = np.unique(np.clip([times[0], *knots], times[0], times[-1]))
    return MeshPlan(
        spread(times, density, cuts),
        2 if large or len(cuts) > 100 else 3,
        np.zeros(len(setup.problem.controls), dtype=int),
    )


def _alike(setup: Setup, one: Iterate, other: Iterate) -> float:
    """The mean distance between two policies, as a share of the range; infinite if the costs differ."""
    if abs(one.cost - other.cost) > 0.02 * setup.yardstick(one.cost):
        return np.inf
    start, end = one.mesh.breaks[0], max(one.mesh.breaks[-1], other.mesh.breaks[-1])
    times = np.linspace(start, end, 200)
    gaps = np.abs(one.controls_at(times) - other.controls_at(times)) / setup.scales.controls
    apart = np.abs(one.choices - other.choices) / np.maximum(setup.scales.choices, np.abs(one.choices))
    return float(max(gaps[:, ~setup.followers].mean(axis=0).max(initial=0), apart.max(initial=0)))


def coarse_optima(setup: Setup, guesses: Sequence[Guess], context: Context, patient: bool) -> list[Iterate]:
    """The distinct results of the starts, best first. Raises NotSolved if there is none."""
    setup = setup.with_smoothing(SEARCH_SMOOTHING)
    shared = (
        None
        if setup.timing(guesses[0].choices)[1].any()
        else _coarse_layout(setup, guesses, context.elements)
    )
    found: list[Iterate] = []
    failures: list[NotSolved] = []
    damping = 0.0
    for index, guess in enumerate([*guesses, guesses[0]]):
        if index == len(guesses) and (found or all(failure.infeasible for failure in failures)):
            break
        # A start deep inside a steep penalty takes IPOPT a step for each factor of e.
        if (
            found
            and abs(guess.cost) > 1e6 * setup.yardstick(found[0].cost)
            and abs(guess.cost) > 1e6 * setup.scales.cost
        ):
            continue
        context.watch.say(f"start {min(index + 1, len(guesses))} of {len(guesses)}")
        # If IPOPT keeps wandering, the cost may be flat along a whole family of policies.
        damping = 1e-3 if not found and any(not (f.infeasible or f.diverged) for f in failures) else damping
        effort = Effort(
            1e-6,
            BARRIERS[(index - sum(other.drafted for other in guesses[:index])) % len(BARRIERS)],
            80 if found else 300 if failures else 150,
            damping=damping,
            cautious=not found and len(failures) % 2 == 1,
        )
        try:
            found.append(
                settle(
                    setup, shared or _coarse_layout(setup, [guess], context.elements), guess, effort, context
                )
            )
        except NotSolved as failure:
            failures.append(failure)
            if not found and sum(failure.infeasible for failure in failures) > patient:
                break
    if not found:
        raise failures[0]

    def arcs(iterate: Iterate) -> object:
        return signature(read_structure(setup, iterate, estimate(setup, iterate)))

    distinct: list[Iterate] = []
    for iterate in sorted(found, key=lambda iterate: iterate.cost):
        same = any(
            abs(iterate.cost - other.cost) <= 2e-6 * setup.yardstick(other.cost)
            or (_alike(setup, iterate, other) < 0.04 and arcs(iterate) == arcs(other))
            for other in distinct
        )
        if not same:
            distinct.append(iterate)
    return distinct


def with_tight_slacks(problem: Problem, starts: int, context: Context) -> tuple[Setup, list[Guess]] | None:
    """A kink in the dynamics may be convex for the problem, as only a solve can show. None if it is not."""
    setup, guesses = set_up(problem, starts, context, relaxed_kinks=True)
    try:
        layout = _coarse_layout(setup, guesses[:1], None)
        trial = settle(
            setup.with_smoothing(SEARCH_SMOOTHING), layout, guesses[0], Effort(1e-6, 1e-2, 60), context
        )
    except NotSolved:
        return None
    floors = survey_nodes(setup, trial).outputs[
        ..., setup.kernel.node.outputs["path"][list(setup.slacks.values())]
    ]
    spare = np.minimum(trial.controls[:, 1:, list(setup.slacks)], -floors).min(axis=1)
    return (
        (setup, guesses)
        if (np.quantile(spare, 0.9, axis=0) < 1e-2 * np.ptp(floors, axis=(0, 1))).all()
        else None
    )


def resume(setup: Setup, iterate: Iterate, context: Context, estimates_only: bool = False) -> Optimum:
    """Refine from the solution of a neighbouring problem, trying its own arcs and mesh first."""
    mesh = moved_to(setup, iterate.mesh, iterate.choices)
    end, old_end = mesh.breaks[-1], iterate.mesh.breaks[-1]
    added = old_end + (end - old_end) * np.array([0, 0.1, 0.25, 0.5]) if end > 1.2 * old_end else []
    edges = np.append(iterate.mesh.edges[:-1] if len(added) else mesh.edges, added)
    if mesh.structure:
        layout = MeshPlan(
            edges, mesh.degree, np.full(len(mesh.structure), mesh.degree - 1), tidy(mesh.structure, end)
        )
        if found := polish(setup, iterate, layout, context, estimates_only):
            return found
        thirds = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0, 1, 2]) / 3
        edges = np.append(thirds, edges[-1])
    elif len(edges) > 120:
        edges = np.append(edges[:: len(edges) // 60], edges[-5:])
    layout = MeshPlan(edges, 3, np.zeros(len(setup.problem.controls), dtype=int))
    return refine(
        setup,
        settle(setup, layout, iterate, Effort(1e-6, 1e-3, 200), context, retry=True),
        context,
        estimates_only,
    )


def _simpler(optimum: Optimum) -> Iterator[Structure]:
    """The structures with fewer bangs. A narrow basin like that is easily lost to the barrier."""
    setup, mesh = optimum.setup, optimum.iterate.mesh
    for control, arcs in enumerate(mesh.structure):
        if optimum.errors.regular[control] or setup.followers[control] or len(arcs) < 3:
            continue
        if {arc.kind for arc in arcs} <= {"min", "max"} and (mesh.lower == mesh.upper)[:, control].any():
            for kind in (
                "min",
                "max",
            ):  # where a control hardly matters, its window may need no switch at all
                yield (
                    *mesh.structure[:control],
                    (replace(arcs[0], kind=kind),),
                    *mesh.structure[control + 1 :],
                )
        for k in range(1, len(arcs) - 1):
            if (
                arcs[k].kind in ("min", "max")
                and len(arcs) > 3
                and all(arc.crest is None for arc in arcs)
                and mesh.movable[mesh.arc_break[control][k]]
            ):
                smooth_exit = may_be_continuous(setup, control, arcs[k - 1], arcs[k + 1], False)
                before = replace(arcs[k - 1], ends_at=None)
                fewer = (
                    *arcs[: k - 1],
                    before,
                    replace(arcs[k + 1], start=arcs[k].start, continuous=smooth_exit),
                    *arcs[k + 2 :],
                )
                yield tidy(
                    (*mesh.structure[:control], fewer, *mesh.structure[control + 1 :]), mesh.breaks[-1]
                )


def _intricacy(optimum: Optimum) -> float:
    return sum(map(len, optimum.iterate.mesh.structure)) if optimum.exact else np.inf


def ranked(optima: Sequence[Optimum], tol: float) -> list[Optimum]:
    """Distinct optima, best first. One that misses the tolerance stays only if it may beat the rest."""
    sound = sorted(
        (optimum for optimum in optima if optimum.shortfall <= tol), key=lambda optimum: optimum.cost
    )
    distinct: list[Optimum] = []
    for optimum in sound:
        margin = 2 * tol * optimum.setup.yardstick(optimum.cost)
        if not distinct or optimum.cost > distinct[-1].cost + margin:
            distinct.append(optimum)
        elif _intricacy(optimum) < _intricacy(distinct[-1]):
            distinct[-1] = optimum
    doubtful = [optimum for optimum in optima if optimum.shortfall > tol]
    if not distinct:
        return sorted(doubtful, key=lambda optimum: (max(optimum.shortfall, 1e-3), optimum.cost))[:1]
    margins = [(2 * tol + 10 * o.shortfall) * o.setup.yardstick(o.cost) for o in doubtful]
    better = [o for o, margin in zip(doubtful, margins, strict=True) if o.cost + margin < distinct[0].cost]
    return sorted(better, key=lambda optimum: optimum.cost)[:1] + distinct


def local_optima(
    setup: Setup, coarse: Sequence[Iterate], seeds: Sequence[Iterate], context: Context, thorough: bool
) -> list[Optimum]:
    """Best first. Raises NotSolved if no start and no seed leads anywhere."""
    setup = setup.with_smoothing(SEARCH_SMOOTHING if setup.rounded else final_smoothing(context.tol))
    optima: list[Optimum] = []
    failure = NotSolved("There was nothing to start from")
    for step, iterate in [*((resume, seed) for seed in seeds), *((refine, start) for start in coarse)]:
        try:
            sound = [optimum.cost for optimum in optima if optimum.shortfall <= context.tol]
            if step is refine and sound and iterate.cost > min(sound) + 0.03 * setup.yardstick(min(sound)):
                optima.append(refine(setup, iterate, context, passes=3))  # worth reporting, but no contender
            else:
                optima.append(step(setup, iterate, context))
        except NotSolved as error:
            failure = error
        context.reached.extend(optima[-1:])
    if not optima:
        raise failure
    best = ranked(optima, context.tol)[0]
    if not thorough or may_chatter(setup, best.iterate.mesh.structure, best.errors.regular):
        return ranked(optima, context.tol)
    for structure in islice(_simpler(best), MOST_SIMPLER):
        if found := polish(
            setup, best.iterate, exact_layout(setup, best.iterate, structure, context), context
        ):
            optima.append(found)
    return ranked(optima, context.tol)
