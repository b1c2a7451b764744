"""Take a coarse local optimum to the tolerance: with exact junctions, or else by splitting elements."""

from collections import Counter
from dataclasses import replace

import numpy as np

from epiopt.evidence.optimum import Optimum
from epiopt.search.edits import signature, toggled, unridden, without_briefest
from epiopt.search.judge import MeshJudge, fine_effort, replayed, too_large, unfinished
from epiopt.search.polish import exact_layout, is_flat, may_chatter, polish, solvable
from epiopt.search.settle import MeshPlan, settle
from epiopt.search.structure import read_structure
from epiopt.transcription.adaptive.collocate import Context, NotSolved
from epiopt.transcription.adaptive.estimate import estimate, excess_error, refined_edges
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.kernel import LARGE
from epiopt.transcription.adaptive.mesh import Structure
from epiopt.transcription.adaptive.probes import place_probes, probes_pay
from epiopt.transcription.adaptive.setup import Setup

MOST_PASSES = 18
MOST_ATTEMPTS = 7
SMOOTH_DEGREE = 5


class _ArcTrials:
    """Tries the arcs that an iterate shows. One read off a coarse mesh gets a second try from a finer one."""

    def __init__(self, context: Context, estimates_only: bool) -> None:
        self._context, self._estimates_only, self._tried = context, estimates_only, Counter[object]()

    def _attempt(self, source: Optimum, variants: list[Structure], converged: bool) -> Optimum | None:
        setup, context = source.setup, self._context
        allowance = context.tol / 2 + (0 if converged else 10 * source.errors.cost.sum() + 1e-4)
        most_each, most_in_all = (3, MOST_ATTEMPTS + 4) if converged else (2, MOST_ATTEMPTS)
        for key, variant in {signature(structure): structure for structure in variants}.items():
            spent = self._tried[key] >= most_each or self._tried.total() >= most_in_all
            if not spent and solvable(setup, variant):
                self._tried[key] += 1
                context.watch.say("solving for the switch times")
                found = polish(
                    setup,
                    source.iterate,
                    exact_layout(setup, source.iterate, variant, context),
                    context,
                    self._estimates_only,
                )
                if found and found.cost <= source.cost + allowance * setup.yardstick(source.cost):
                    return found
        return None

    def __call__(self, source: Optimum, converged: bool) -> Optimum | None:
        setup, errors, end = source.setup, source.errors, float(source.iterate.mesh.breaks[-1])
        if not self._context.exact:
            return None
        structure = read_structure(setup, source.iterate, errors)
        coarse = errors.suboptimality > 2e-3 and not converged
        if coarse and len({arc.start for arcs in structure for arc in arcs[1:] if not arc.pinned}) > 4:
            return None  # too intricate to be read off this mesh
        if coarse and len(setup.mixed) and any(arc.kind == "singular" for arcs in structure for arc in arcs):
            return None  # a constant control cannot follow a mixed constraint, and only looks free
        variants = [structure, toggled(setup, structure, errors.regular)]
        if may_chatter(setup, structure, errors.regular) and not coarse:
            for _ in range(3):
                variants.insert(-1, without_briefest(variants[-2], end))
        if not converged and len(setup.problem.states) <= LARGE:
            variants = [] if is_flat(setup, structure, errors.regular) else variants
            variants.append(unridden(structure, errors.regular, end))
        found = self._attempt(source, variants, converged)
        if (
            found is None
            or self._estimates_only
            or not found.iterate.mesh.marks("interior", "singular").any()
        ):
            return found
        # Where a control was left free, the finer solution may show arcs that the coarser one did not.
        finer = read_structure(setup, found.iterate, found.errors)
        own, regular = found.iterate.mesh.structure, np.flatnonzero(found.errors.regular)
        if _rides(finer) <= _rides(own) and all(len(finer[j]) <= len(own[j]) for j in regular):
            return found
        hopeless = is_flat(setup, finer, found.errors.regular) and found.errors.regular.sum() > 1
        return self._attempt(found, [] if hopeless else [finer], True) or replace(found, approximate=True)


def _rides(structure: Structure) -> int:
    return sum(arc.constraint is not None for arcs in structure for arc in arcs)


def refine(
    setup: Setup, iterate: Iterate, context: Context, estimates_only: bool = False, passes: int = MOST_PASSES
) -> Optimum:
    """The result may fall short of the tolerance."""
    judge, try_arcs = MeshJudge(context, estimates_only, focus=3e-3), _ArcTrials(context, estimates_only)
    degree = 3 if context.tol > 1e-8 else 4
    optimum, best = Optimum(setup, iterate, estimate(setup, iterate)), None
    if smooth := probes_pay(setup, optimum.errors.regular):
        degree = SMOOTH_DEGREE if context.tol > 1e-8 else SMOOTH_DEGREE + 1
    history: list[float] = []
    for number in range(passes):
        context.reached.append(optimum)
        if found := try_arcs(optimum, converged=False):
            return found
        if number == 0:
            excess = excess_error(optimum.errors, max(context.tol, 3e-2 if smooth else 1e-3), False)
        else:
            optimum, marked = judge(optimum)
            if marked is None:
                return (not estimates_only and try_arcs(optimum, converged=True)) or optimum
            excess = marked
            best = optimum if best is None or optimum.promise < best.promise else best
        history.append(optimum.promise)
        if (
            len(history) > 4
            and min(history[-3:]) > 0.5 * min(history[:-3])
            and not unfinished(optimum, context.tol)
        ):
            break
        edges = refined_edges(optimum.iterate, optimum.errors, excess, 4 if smooth else 3.5, 4)
        stuck = len(edges) == len(np.unique(optimum.iterate.mesh.edges)) and not unfinished(
            optimum, context.tol
        )
        if number > 0 and (stuck or too_large(setup, edges, degree)):
            break
        context.watch.say(f"refining the mesh to {len(edges) - 1} elements")
        probes = place_probes(optimum.iterate, optimum.errors.outline, context.tol)
        layout = MeshPlan(edges, degree, np.where(optimum.errors.regular, degree - 1, 1), probes=probes)
        knot_penalty = min(float(optimum.errors.cost.sum() + optimum.errors.gain.sum()), 1e-3)
        damping = min(10 * float(optimum.errors.cost.sum()), 1e-3)
        effort = replace(
            fine_effort(context, 1e-4 if number == 0 else 1e-5, 200),
            knot_penalty=knot_penalty,
            damping=damping,
        )
        setup = setup.sharper(context.tol)
        try:
            iterate = settle(
                setup,
                layout,
                optimum.iterate,
                effort,
                context,
                retry=passes == MOST_PASSES and not setup.rounded,
            )
        except NotSolved:
            break
        change = abs(iterate.cost - optimum.cost) / setup.yardstick(iterate.cost)
        optimum = replace(Optimum(setup, iterate, estimate(setup, iterate)), change=change)
    best = best or optimum
    best = best if best.replay else replayed(best, context)
    # Arcs that miss the tolerance may still come closer to it than the mesh did.
    looser = 30 * context.tol
    while passes == MOST_PASSES and looser < min(best.shortfall, 1e-3) and not estimates_only:
        if found := _ArcTrials(replace(context, tol=looser), False)(best, converged=True):
            return found
        looser *= 30
    return best
