"""Every threshold by which the search decides, with its reason. Work is counted as the Watch counts it."""

import math
from dataclasses import dataclass, replace

from epiopt.problem.settings import Settings


@dataclass(frozen=True)
class Tuning:
    # Starts.
    starts: int = 5  # the kinds of simple policy that most often lie in different basins
    large_starts: int = 2  # each start of a large model costs seconds
    outnumber: float = 8  # states for each free control, from which condensing is the quicker
    agreeing: int = 3  # when so many agree, the others have not been seen to do better
    trifling: float = 200  # but they are tried anyway, until the starts have taken this much work
    widest: int = 12  # starts, where the optimum is in doubt
    cheap: float = 1000  # work that the starts may take in all, before widening stops
    rugged: float = 4  # times both, where optima abound
    several_bangs: int = 3  # with this many, another order of them is often better
    first_iterations: int = 150  # a start that needs more is seldom on its way
    desperate_iterations: int = 500  # once every start has failed
    later_iterations: int = 80  # once there is an optimum in hand
    most_failures: int = 2  # of starts, before the fault is looked for elsewhere
    flat_damping: float = 1e-3  # holds IPOPT still where the cost is flat along a family of policies

    # Refinement.
    contender: float = 0.03  # a coarse mesh may misjudge a cost by this much
    mistrust: float = 3  # or by this many times its estimated error, if that is less
    most_contenders: int = 8  # more distinct optima than this are the mesh's own making
    passes: int = 18  # of splitting: a switch gains a digit in about two
    turn: float = 2500  # work after which a line lets the others have a go, since one may be better
    hope_work: float = 600  # after which a line that has not caught up is given ever less credit
    rival_work: float = 300  # for all the optima that are not the best
    most_work: float = math.inf  # of a line, once its error is small beside its cost's distance from
    floor: float = 0.0  # this least possible cost
    patience: int = 3  # passes in which the error must halve
    aim: float = 0.9  # of the tolerance, so that a replay elsewhere agrees despite its own error
    stiffest: float = 1e-3  # spring or damping: more would hold a solve back from the optimum

    # Arcs.
    trials: int = 7  # of structures in one line, each of which costs several solves
    late_trials: int = 4  # more, once the mesh has converged and shows the arcs clearly
    repeats: int = 2  # of one structure, since a finer mesh starts it better
    trial_work: float = 500  # that trials may always take
    trial_share: float = 0.4  # of the work of splitting, that they may take beyond that
    trial_length: int = 10  # solves: the right arcs need about three
    trial_failures: int = 2  # each drops an arc, and a third seldom leaves the right ones
    adrift_spring: float = 1e-4  # the weakest that holds a knot in which the cost is flat
    coarse_doubt: float = 1e-4  # a cost that has not converged may be too low by this, beside its estimate
    most_slides: int = 3  # each is a whole new line
    most_simpler: int = 4  # structures with a bang fewer

    # An infinite horizon.
    growth: float = 2.0  # so that the change measures most of what the cut costs
    most_growths: int = 7  # a cost that has not settled by then is unlikely to
    cut_share: float = 0.25  # of the tolerance, that cutting the horizon may take
    cut_floor: float = 0.0  # an error of the cut that is always accepted
    reshaped: float = 1e-3  # a cut that costs this much has shaped the answer, so other basins may open
    unbounded: float = 100.0  # a cost that grows by this factor with the horizon has no limit
    horizon_first: bool = False  # whether to settle the horizon on the coarse mesh

    # Verdicts.
    hopeless: float = 1e-3  # beyond this error, another formulation is worth a round

    without: frozenset[str] = frozenset()  # rules that are switched off, to measure what they are worth


ADAPTIVE = Tuning()
# Of the least relaxation only the amount matters, not the arcs or the other optima.
RELAXED = Tuning(trials=0, late_trials=0, rival_work=0, most_work=1000, floor=1.0, hopeless=3e-3)
# Whether one constraint alone can end a conflict is only a hint, and not worth a long search.
ALONE = replace(RELAXED, starts=2, without=frozenset({"persevere", "go_plain", "widen"}))
# An even mesh has an error of its own on each horizon, which only a coarse one lets us match cheaply.
UNIFORM = Tuning(
    aim=1.0,
    turn=math.inf,
    contender=0.02,
    most_contenders=2,
    rival_work=0,
    patience=18,
    growth=1.5,
    most_growths=5,
    cut_share=0.0,
    cut_floor=1e-4,
    reshaped=math.inf,
    horizon_first=True,
    hopeless=math.inf,
)


def effort_of(settings: Settings) -> float:
    """More starts also widen the searches that have none: among plans, thresholds, and draws to give up."""
    return (settings.starts or ADAPTIVE.starts) / ADAPTIVE.starts
