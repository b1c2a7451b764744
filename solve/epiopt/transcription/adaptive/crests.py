"""Probes that follow the crest of a constraint within an element.

Under controls that are held in steps a constraint crests between the nodes, wherever they are. Imposed at
fixed times, it would reward a policy for hiding each crest between them, and so riddle the cost with false
local optima. So the probe's position is an unknown, and the constraint's tangent there must keep the limit
at both ends of the element. That asks least, and is exact, when the probe is on the crest.
"""

from functools import cache

import casadi as ca
import numpy as np

from epiopt.problem.definition import Array, stack
from epiopt.transcription.adaptive.kernel import Block
from epiopt.transcription.adaptive.radau import FINE, lagrange, radau


@cache
def tangent_block(degree: int) -> Block:
    """Of a constraint's excess at an element's points, and a position from 0 to 1."""
    values, s = ca.SX.sym("values", degree + 1), ca.SX.sym("s")
    height = ca.polyval(ca.DM(np.linalg.inv(np.vander(radau(degree).points))) @ values, s)
    ends = stack(height + ca.gradient(height, s) * (end - s) for end in (0, 1))
    return Block({"values": values, "position": s}, [ca.SX.sym("none", 0) for _ in range(2)], {"ends": ends})


def on_crests(values: Array) -> Array:
    """Each row of values, followed by about the position at which their polynomial is highest."""
    heights = values @ lagrange(radau(values.shape[1] - 1).points, FINE).T
    return np.column_stack([values, FINE[heights.argmax(axis=1)]])
