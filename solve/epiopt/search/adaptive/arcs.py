"""The arcs of an optimum, in the user's terms."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.arcs import Label, merge_arcs, read_arcs
from epiopt.evidence.optimum import Optimum
from epiopt.evidence.records import Arcs
from epiopt.evidence.replay import Replay
from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array, stack
from epiopt.problem.levers import users_controls
from epiopt.problem.policy import locate
from epiopt.search.adaptive.structure import read_structure
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import Arc, Mesh
from epiopt.transcription.adaptive.setup import Setup


def _label(setup: Setup, mesh: Mesh, control: int, arc: Arc, segment: int, named_bounds: Array) -> Label:
    own = setup.problem.controls[control]
    if arc.constraint is not None:
        item = setup.problem.path[arc.constraint]
        if item.origin == "bound" and (side := item.bounds(own.rate_of or own.name)):
            return side, None
        # Holding a state at a kink of the cost is a singular arc, not a limit of the user's.
        return ("singular", None) if item.origin == "slack" else ("constraint", item.name)
    lower, upper = mesh.lower[:, control], mesh.upper[:, control]
    if arc.kind not in ("min", "max") and lower[segment] < upper[segment]:
        return arc.kind, None
    value = (upper if arc.kind == "max" else lower)[segment]
    for (name, _), bound in zip(own.limited_by, named_bounds, strict=True):
        if bound == value:
            return "constraint", name
    if lower[segment] == upper[segment]:
        return "max" if value == upper.max() else "min" if value == lower.min() else "interior", None
    return arc.kind, None


def _gaps(iterate: Iterate, setup: Setup, control: int, times: Array) -> Array:
    """[bound, time]: a control's distance from its lower and its upper bound, where 1 is all but none."""
    mesh, size = iterate.mesh, setup.scales.controls[control]
    values, segment = iterate.controls_at(times)[:, control], mesh.segment[locate(mesh.edges, times)[0]]
    near = 2e-3 * min(np.ptp(iterate.u[:, control]), size) + 1e-4 * size
    return np.abs(values - [mesh.lower[segment, control], mesh.upper[segment, control]]) / near


def _resting(iterate: Iterate, setup: Setup, control: int, arc: Arc, start: float, end: float) -> Arc:
    """A free control that lies on a bound throughout is at that bound, even if nothing presses it there."""
    gaps = _gaps(iterate, setup, control, np.linspace(start, end, 34)[1:-1]).max(axis=1)
    return replace(arc, kind="min" if gaps[0] < 1 else "max") if gaps.min() < 1 else arc


def _last_rest(iterate: Iterate, setup: Setup, control: int, arc: Arc) -> list[float]:
    """When a control whose last arc is free settles on a bound for good, if that is well before the end."""
    times = np.linspace(arc.start, iterate.mesh.breaks[-1], 1000)
    moving = np.flatnonzero(_gaps(iterate, setup, control, times).min(axis=0) > 0.5)
    return [times[moving[-1] + 1]] if arc.kind == "interior" and len(moving) and moving[-1] < 900 else []


def name_arcs(optimum: Optimum, replay: Replay) -> Arcs:
    setup, mesh = optimum.setup, optimum.iterate.mesh
    problem = setup.problem
    structure = mesh.structure if optimum.exact else read_structure(setup, optimum.iterate, optimum.errors)
    named = read_arcs(setup.original, replay, 1e-4) if setup.held or not optimum.exact else {}
    rides = [
        (arc, arc.start, end)
        for arcs in structure
        for arc, end in zip(arcs, [*(arc.start for arc in arcs[1:]), mesh.breaks[-1]], strict=False)
        if arc.constraint is not None and problem.path[arc.constraint].origin != "slack"
    ]
    for control, (own, arcs) in enumerate(zip(problem.controls, structure, strict=True)):
        if not arcs or own.follows is not None or (own.rate_of and not optimum.exact):
            continue
        bounds = np.zeros((len(mesh.signals), 0))
        if own.limited_by:
            function = problem.function(
                "bounds", ("signals", "parameters"), [stack(b for _, b in own.limited_by)]
            )
            (bounds,) = tabulate(function, len(mesh.signals), mesh.signals, problem.values)
        starts = [arc.start for arc in arcs]
        rest = [] if optimum.exact else _last_rest(optimum.iterate, setup, control, arcs[-1])
        cuts = np.unique([*mesh.breaks, *starts, *rest, *(time for ride in rides for time in ride[1:])])
        middles = (cuts[:-1] + cuts[1:]) / 2
        places = zip(
            np.searchsorted(starts, middles) - 1, np.searchsorted(mesh.breaks, middles) - 1, strict=True
        )
        labels = []
        for middle, (k, segment) in zip(middles, places, strict=True):
            # The structure gives a constraint to one control, but all the free ones share in riding it.
            shared = (
                a
                for a, start, end in rides
                if start < middle < end
                and setup.kernel.order[a.constraint, control] <= min(setup.kernel.order[a.constraint])
            )
            arc = next(shared, arcs[k]) if arcs[k].kind == "interior" else arcs[k]
            if arc.kind == "interior":
                arc = _resting(
                    optimum.iterate,
                    setup,
                    control,
                    arc,
                    *cuts[np.searchsorted(cuts, middle) + np.array([-1, 0])],
                )
            labels.append(_label(setup, mesh, control, arc, segment, bounds[segment]))
        named[own.rate_of or own.name] = merge_arcs(cuts, labels)
    return {name: named[name] for name in users_controls(problem)}
