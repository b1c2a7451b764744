"""Small random problems in levels, each with every one of its plans worked out apart from epiopt."""

import itertools
import random
from dataclasses import dataclass

import numpy as np

STEP, ROWS = 7, 140  # days; and Runge-Kutta steps in each of them
MODEL = """
[time]
end = {end}
unit = "day"

[parameters]
beta = {beta}
gamma = {gamma}

[states]
S = {{ initial = 0.98 }}
I = {{ initial = 0.02 }}
D = {{ initial = 0 }}

[flows]
"S -> I" = "beta * (1 - u) * S * I"
"I -> D" = "0.1 * gamma * I"
"I ->" = "0.9 * gamma * I"

[controls]
u = {{ levels = {levels}, step = 7{rules} }}

[constraints]
{constraints}

[objective]
{objective}
"""


@dataclass
class Courses:
    """Of each plan: [plan, step] levels, and [plan, step, row] states."""

    u: np.ndarray
    S: np.ndarray
    I: np.ndarray  # noqa: E741
    D: np.ndarray

    def integral(self, values):
        weights = np.append(np.tile([2, 4], ROWS // 2), 1) - np.eye(ROWS + 1)[0]
        return (np.broadcast_to(values, self.S.shape) @ weights).sum(axis=1) * STEP / ROWS / 3

    def peak(self, values):
        """The top of the parabola through each three rows, where that lies between them."""
        left, middle, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
        bend, slope = 2 * middle - left - right, (right - left) / 2
        is_inside = np.abs(slope) < bend
        tops = np.where(is_inside, middle + slope**2 / (2 * np.where(is_inside, bend, 1)), -np.inf)
        is_nearest = np.abs(slope) <= bend / 2
        is_nearest[..., [0, -1]] = True
        return np.maximum(values.max(axis=(1, 2)), np.where(is_nearest, tops, -np.inf).max(axis=(1, 2)))


def simulated(u, beta, gamma):
    def rates(x, level):
        new = beta * (1 - level) * x[0] * x[1]
        return np.array([-new, new - gamma * x[1], 0.1 * gamma * x[1]])

    x, h = np.tile([[0.98], [0.02], [0.0]], len(u)), STEP / ROWS
    table = np.empty((3, *u.shape, ROWS + 1))
    for step, level in enumerate(u.T):
        table[:, :, step, 0] = x
        for row in range(1, ROWS + 1):
            a = rates(x, level)
            b = rates(x + h / 2 * a, level)
            c = rates(x + h / 2 * b, level)
            table[:, :, step, row] = x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c, level))
    return Courses(u[..., None], *table)


def lawful(levels, steps, least=1, most=99, initial=None):
    """Every plan that keeps the rules. `least` is in steps."""
    plans = []
    for plan in itertools.product(levels, repeat=steps):
        lengths = [len(list(same)) for _, same in itertools.groupby(plan)]
        changes = len(lengths) - 1 + (initial not in (None, plan[0]))
        if changes <= most and min(lengths[:-1], default=least) >= least:
            plans.append(plan)
    return np.array(plans)


OBJECTIVES = {
    'minimize = "integral(where(t < 21, 1, -0.3) * u + I)"': lambda c: c.integral(
        np.where(np.arange(c.S.shape[1])[:, None] < 3, 1, -0.3) * c.u + c.I
    ),
    'minimize = "integral(u^2)"': lambda c: c.integral(c.u**2),
    'minimize = "integral(u^2 + 3 * I)"': lambda c: c.integral(c.u**2 + 3 * c.I),
    'minimize = "peak(I)"': lambda c: c.peak(c.I),
    'minimize = "integral(u) + 100 * peak(I)"': lambda c: c.integral(c.u) + 100 * c.peak(c.I),
    'minimize = "integral(u^2) + 200 * final(D)"': lambda c: c.integral(c.u**2) + 200 * c.D[:, -1, -1],
    'minimize = "integral(u^2) - 30 * final(S)"': lambda c: c.integral(c.u**2) - 30 * c.S[:, -1, -1],
    # It pays to spend early, for a gain that comes only at the end.
    'minimize = "integral(u - 40 * u * I)"': lambda c: c.integral(c.u - 40 * c.u * c.I),
    'minimize = "integral(u^2 - 0.08 * t * S / 7)"': lambda c: c.integral(
        c.u**2 - 0.08 * c.S * (np.arange(c.S.shape[1])[:, None] + np.linspace(0, 1, ROWS + 1))
    ),
    'minimize = "(integral(u) - 9)^2 + 50 * final(I)"': lambda c: (
        (c.integral(c.u) - 9) ** 2 + 50 * c.I[:, -1, -1]
    ),
    'maximize = "integral((1 - u) * S) - 20 * at(I, 14)"': lambda c: (
        20 * c.I[:, 1, -1] - c.integral((1 - c.u) * c.S)
    ),
}
LIMITS = {
    "I <= {}": lambda c: c.peak(c.I),
    "peak(I) <= {}": lambda c: c.peak(c.I),
    "integral(u) <= {}": lambda c: c.integral(c.u),
    "integral(u - 5 * I) + 40 <= {}": lambda c: c.integral(c.u - 5 * c.I) + 40,
    "final(D) <= {}": lambda c: c.D[:, -1, -1],
    "final(S) <= {}": lambda c: c.S[:, -1, -1],
    "at(I, 21) <= {}": lambda c: c.I[:, 2, -1],
    "(1 - u) * S * I <= {}": lambda c: c.peak((1 - c.u) * c.S * c.I),
    "7 * abs(rate(u)) <= {}": lambda c: np.abs(np.diff(c.u[..., 0])).max(axis=1) + 1e-3,
}


@dataclass
class Tree:
    text: str
    sign: int
    best: float | None  # the least cost of a plan that keeps the limits
    plans: np.ndarray
    costs: np.ndarray  # infinite for a plan that does not


def random_tree(seed):
    """Its first limit lies within 0.01% or less of what the plan that would otherwise be best needs."""
    chance = random.Random(seed)
    levels = sorted(chance.sample([0, 0.15, 0.3, 0.5, 0.7], chance.choice([2, 3, 3])))
    steps, beta, gamma = chance.choice([5, 6]), chance.uniform(0.3, 0.7), chance.uniform(0.1, 0.25)
    least, most, initial = (
        chance.choice([1, 1, 2]),
        chance.choice([99, 1, 2, 3]),
        chance.choice([None, *levels]),
    )
    rules = f", least_duration = {STEP * least}" + f", most_changes = {most}" * (most < 99)
    rules += f", initial = {initial}" * (initial is not None)
    plans = lawful(levels, steps, least, most, initial)
    courses, objective = simulated(plans, beta, gamma), list(OBJECTIVES)[seed % len(OBJECTIVES)]
    costs, lines = OBJECTIVES[objective](courses), []
    for place, rule in reversed(list(enumerate(chance.sample(list(LIMITS), chance.choice([1, 1, 2]))))):
        needs = LIMITS[rule](courses)
        limit = np.quantile(needs, chance.uniform(0.1, 0.9)) * 1.001
        if not place and "rate" not in rule:
            near = np.where(needs <= limit, costs, np.inf).argmin()
            limit = needs[near] * (1 + chance.choice([-1e-4, -5e-6, 5e-6, 1e-4]))
        costs = np.where(needs <= limit, costs, np.inf)
        lines.append(f'limit{place} = "{rule.format(float(limit))}"')
    text = MODEL.format(
        end=STEP * steps,
        beta=beta,
        gamma=gamma,
        levels=levels,
        rules=rules,
        constraints="\n".join(lines),
        objective=objective,
    )
    best = float(costs.min()) if costs.min() < np.inf else None
    return Tree(text, -1 if objective.startswith("max") else 1, best, plans, costs)
