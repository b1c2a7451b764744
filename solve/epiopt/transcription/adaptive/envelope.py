"""The envelope theorem: an optimum changes with a parameter as its Lagrangian does."""

from dataclasses import replace

import numpy as np

from epiopt.problem.compiled import tabulate
from epiopt.problem.definition import Array
from epiopt.transcription.adaptive.iterate import Iterate
from epiopt.transcription.adaptive.mesh import moved_to, segment_tables
from epiopt.transcription.adaptive.program import Transcription
from epiopt.transcription.adaptive.setup import Setup
from epiopt.transcription.adaptive.unknowns import Unknowns


def parameter_gradient(problem: Transcription, x: Array, pull: Array, gradient: Array) -> Array:
    """Add to the Lagrangian's own gradient that of the bounds which take up its pull on the unknowns."""
    setup, mesh, unknowns, nlp = problem.setup, problem.mesh, problem.unknowns, problem.nlp
    ends, limits = setup.kernel.ends, setup.kernel.limits
    weights = np.zeros(ends.size_out)
    weights[ends.outputs["initial"]] = pull[unknowns.y[0, 0]] * unknowns.fixed_start
    pinned = ~mesh.movable & (mesh.origin >= 0)
    weights[ends.outputs["times"][mesh.origin[pinned]]] = pull[unknowns.breaks[pinned]]
    weights[ends.outputs["lower"]] = np.maximum(pull[unknowns.choices], 0)
    weights[ends.outputs["upper"]] = np.minimum(pull[unknowns.choices], 0)
    point = nlp.inputs(x)[1]
    gradient = gradient + np.nan_to_num(
        tabulate(ends.pullback, 1, point, mesh.signals[0], setup.constants, weights)[1][0]
    )

    # Each coefficient's pull goes to the first element whose bound holds it.
    index = unknowns.u
    at_min, at_max = unknowns.at_min[:, :, None], unknowns.at_max[:, :, None]
    tight = (unknowns.floor == unknowns.ceiling)[:, :, None]
    holds = np.where(
        pull[index] > 0,
        unknowns.floor[:, :, None] == unknowns.lower[index],
        unknowns.ceiling[:, :, None] == unknowns.upper[index],
    )
    holds &= tight | (unknowns.lower < unknowns.upper)[index] | ~np.isin(index, index[tight[:, :, 0]])
    element, control, _ = where = tuple(
        axis[np.unique(index[holds], return_index=True)[1]] for axis in np.nonzero(holds)
    )
    on_lower = (at_min | (~at_max & (pull[index] > 0)))[where]
    per_segment = np.zeros((len(mesh.signals), limits.size_out))
    np.add.at(per_segment, (mesh.segment[element], control + ~on_lower * index.shape[1]), pull[index[where]])
    through = tabulate(
        limits.pullback, len(per_segment), np.zeros(0), mesh.signals, setup.constants, per_segment
    )[1]
    return (gradient + np.nan_to_num(through).sum(axis=0))[
        : len(setup.problem.parameters)
    ] * problem.cost_scale


def lagrangian_change(setup: Setup, iterate: Iterate) -> float | None:
    """The change of the cost when a nearby problem takes the iterate's place; None if its rows differ."""
    old, mesh = iterate.solved, iterate.mesh
    breaks = np.where(mesh.movable, mesh.breaks, moved_to(setup, mesh, iterate.choices).breaks)
    breaks[0] = setup.problem.start
    signals, lower, upper, _ = segment_tables(setup, mesh.break_of)
    mesh = replace(mesh.moved(breaks), signals=signals, lower=lower, upper=upper)
    unknowns = Unknowns(setup, mesh)
    if len(unknowns.scale) != len(old.unknowns):
        return None
    nlp = Transcription(setup, mesh, unknowns, old.cost_scale).nlp
    if len(nlp.row_lower) != len(old.multipliers):
        return None
    x = np.append(old.unknowns[nlp.free] / nlp.scale, 0.0)
    with np.errstate(invalid="ignore"):
        moves = np.nan_to_num(
            np.where(old.pull > 0, unknowns.lower - old.lower, unknowns.upper - old.upper), posinf=0, neginf=0
        )
    lagrangian = nlp.cost(x) + old.multipliers @ nlp.constraints(x) + (old.pull * moves)[nlp.free].sum()
    return float((lagrangian - old.lagrangian) * old.cost_scale)
