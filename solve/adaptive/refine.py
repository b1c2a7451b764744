"""Take a coarse local optimum to the tolerance: with exact junctions if they hold up, else by splitting elements."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from epiopt.adaptive.collocate import Context, Effort, NotSolved
from epiopt.adaptive.estimate import Errors, estimate, excess_error, refined_edges
from epiopt.adaptive.iterate import Iterate
from epiopt.adaptive.mesh import JUNCTION, Structure, bending, spread
from epiopt.adaptive.radau import radau
from epiopt.adaptive.settle import Layout, settle
from epiopt.adaptive.setup import Setup
from epiopt.adaptive.structure import read_structure, signature, toggled, without_collapsed
from epiopt.checks.replay import Replay, ReplayFailed, replay
from epiopt.problem import Array

MOST_PASSES = 16
MOST_UNKNOWNS = 400_000
LARGE = 24  # states, beyond which factorisations dominate and low degrees pay


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum, or the best attempt at one."""

    setup: Setup
    iterate: Iterate
    errors: Errors
    replay: Replay | None = None
    horizon_error: float = 0.0

    @property
    def cost(self) -> float:
        return self.iterate.cost

    @property
    def exact(self) -> bool:
        return bool(self.iterate.mesh.structure)

    @property
    def mismatch(self) -> float:
        """Between the collocation's cost and the replay's."""
        if self.replay is None:
            return np.inf
        return abs(self.setup.problem.sign * self.replay.objective - self.cost) / self.setup.yardstick(
            self.cost
        )

    @property
    def error(self) -> float:
        own = max(self.mismatch if self.replay else 0.0, float(self.errors.cost.sum()))
        return own + self.errors.suboptimality + self.horizon_error

    @property
    def shortfall(self) -> float:
        """The tolerance that it meets."""
        return np.inf if self.replay is None else max(self.error, self.replay.max_violation)


def replayed(optimum: Optimum, context: Context) -> Optimum:
    try:
        return replace(
            optimum,
            replay=replay(optimum.setup.original, optimum.iterate.policy(optimum.setup), context.watch),
        )
    except ReplayFailed:
        return optimum


class _Judge:
    """Says which elements to split. Each time that the replay contradicts the estimates, it trusts them less."""

    def __init__(self, context: Context, trusting: bool) -> None:
        self._context, self._trusting, self._tol = context, trusting, context.tol

    def __call__(self, optimum: Optimum) -> tuple[Optimum, Array | None]:
        tol = self._context.tol
        excess = excess_error(optimum.errors, self._tol, self._tol < tol)
        if excess.max() > 3 or (self._trusting and excess.any()):
            return optimum, excess
        if self._trusting:
            return optimum, None
        optimum = replayed(optimum, self._context)
        if optimum.shortfall <= 0.7 * tol:
            return optimum, None
        while not excess.any() and self._tol > 1e-6 * tol:
            self._tol /= 4
            excess = excess_error(optimum.errors, self._tol, True)
        return optimum, excess


def _effort(context: Context, barrier: float, iterations: int) -> Effort:
    return Effort(float(np.clip(context.tol * 1e-3, 1e-11, 1e-8)), barrier, iterations)


def _too_large(setup: Setup, edges: Array, degree: int) -> bool:
    width = len(setup.problem.states) + len(setup.problem.controls)
    return len(edges) * degree * width > MOST_UNKNOWNS or len(edges) > 4000


def exact_layout(setup: Setup, source: Iterate, structure: Structure, context: Context) -> Layout:
    """Few elements of high degree, with an edge at each junction."""
    mesh = source.mesh
    inner = [arc.start for arcs in structure for arc in arcs[1:]]
    cuts = np.unique([*mesh.breaks[mesh.origin != JUNCTION], *inner])
    degree = 4 if len(setup.problem.states) > LARGE or len(cuts) > 60 else 6 if context.tol > 1e-8 else 8
    times = np.append(mesh.times(np.array([0, 0.5])).ravel(), mesh.breaks[-1])
    density = bending(times, source.y_at(times, source.coordinates)) + 4 * np.diff(times) / mesh.span
    if len(set(cuts) - set(inner)) > 60:
        degree = 3
    return Layout(
        spread(times, density * (1.0 if degree > 4 else 2.0), cuts),
        degree,
        np.zeros(len(structure), dtype=int) + degree - 1,
        structure,
    )


def _slipped(optimum: Optimum, tol: float) -> bool:
    """A control left a constraint with a jump, and the state rose past the limit before the next node."""
    mesh = optimum.iterate.mesh
    for control in range(len(mesh.structure)):
        arcs = mesh.arcs(control)
        for (before, _), (after, elements) in zip(arcs, arcs[1:], strict=False):
            if before.constraint is not None and not after.continuous and not optimum.errors.regular[control]:
                first = elements.start
                if (
                    optimum.errors.overshoot[first] > tol
                    and optimum.errors.crest[first] < radau(mesh.degree).nodes[0]
                ):
                    return True
    return False


def polish(
    setup: Setup, source: Iterate, layout: Layout, context: Context, trusting: bool = False
) -> Optimum | None:
    """Solve with the junctions as unknowns. None unless the multipliers' signs and the replay confirm the arcs.

    If `trusting`, the estimates alone decide, and nothing is replayed.
    """
    judge, barrier = _Judge(context, trusting), 1e-5
    for _ in range(MOST_PASSES // 2):
        try:
            source = settle(setup, layout, source, _effort(context, barrier, 60), context)
        except NotSolved:
            return None
        if (shorter := without_collapsed(source)) is not None:
            layout = replace(layout, edges=source.mesh.edges, structure=shorter)
            continue
        errors = estimate(setup, source)
        optimum, wrong = Optimum(setup, source, errors), errors.forbidden.sum()
        unsure = errors.cost.sum() + errors.gain.sum()
        if (wrong > 0.3 * context.tol and wrong > 30 * unsure) or _slipped(optimum, context.tol):
            return None
        if wrong > 0.3 * context.tol:
            excess = np.maximum(
                excess_error(errors, min(context.tol, unsure), False), 2 * (errors.forbidden > wrong / 10)
            )
        else:
            optimum, found = judge(optimum)
            if found is None:
                return optimum
            excess = found
        edges = refined_edges(source, errors, excess, layout.degree + 1.5, 4)
        if not excess.any() or _too_large(setup, edges, layout.degree):
            return None
        layout, barrier = replace(layout, edges=edges, structure=source.mesh.structure), 1e-8
    return None


def _solvable(setup: Setup, structure: Structure) -> bool:
    """Whether solving for the junctions is sound, and worth its cost."""
    junctions = len({arc.start for arcs in structure for arc in arcs[1:]})
    orders = [
        setup.kernel.order[arc.constraint, j]
        for j, arcs in enumerate(structure)
        for arc in arcs
        if arc.constraint is not None
    ]
    tied = setup.equalities.sum() > setup.followers.sum() - len(setup.slacks)
    return (
        any(structure)
        and not tied
        and max(orders, default=0) <= 2
        and junctions <= (8 if len(setup.problem.states) > LARGE else 40)
    )


def refine(setup: Setup, iterate: Iterate, context: Context, trusting: bool = False) -> Optimum:
    """The result may fall short of the tolerance. Raises NotSolved if IPOPT never converges past the start."""
    judge, tried = _Judge(context, trusting), Counter[object]()
    degree = 3 if context.tol > 1e-8 else 4
    best: Optimum | None = None
    for number in range(MOST_PASSES):
        errors = estimate(setup, iterate)
        structure = read_structure(setup, iterate, errors) if context.exact else ()
        # A structure read off a coarse mesh deserves a second try from a finer one.
        if _solvable(setup, structure) and tried[signature(structure)] < 2 and tried.total() < 10:
            for variant in {
                signature(s): s for s in (structure, toggled(setup, structure, errors.regular))
            }.values():
                tried[signature(variant)] += 1
                context.watch.say("solving for the switch times")
                if found := polish(
                    setup, iterate, exact_layout(setup, iterate, variant, context), context, trusting
                ):
                    return found
        if number == 0:
            excess: Array | None = excess_error(errors, max(context.tol, 1e-3), False)
        else:
            optimum, excess = judge(Optimum(setup, iterate, errors))
            if excess is None:
                return optimum
            best = (
                optimum if best is None or best.replay is None or optimum.shortfall < best.shortfall else best
            )
        assert excess is not None
        edges = refined_edges(iterate, errors, excess, 3.5, 4)
        if number > 0 and (
            len(edges) == len(np.unique(iterate.mesh.edges)) or _too_large(setup, edges, degree)
        ):
            break
        context.watch.say(f"refining the mesh to {len(edges) - 1} elements")
        layout = Layout(edges, degree, np.where(errors.regular, degree - 1, 1))
        try:
            iterate = settle(
                setup,
                layout,
                iterate,
                _effort(context, 1e-4 if number == 0 else 1e-6, 200),
                context,
                retry=True,
            )
        except NotSolved:
            if best is None:
                raise
            break
    assert best is not None
    return best if best.replay else replayed(best, context)
