"""Textbook problems of optimal control that have closed forms."""

import math

from pytest import approx


def check(solution, objective, **arcs):
    """Each control's arcs are given as (kind, end)."""
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(objective, rel=1e-6)
    assert solution.pontryagin["passed"], solution.pontryagin
    for name, expected in arcs.items():
        found = [(arc["kind"], arc["end"]) for arc in solution.arcs[name]]
        assert found == [(kind, approx(end, abs=1e-3)) for kind, end in expected]


def test_minimum_time(solve_text):
    text = """
    time.end = "T"
    choices.T = { min = 0.1, max = 20 }
    states = { x = { initial = 1, rate = "v" }, v = { initial = 1, rate = "u" } }
    controls.u = { min = -1, max = 1 }
    constraints = { home = "final(x) == 0", still = "final(v) == 0" }
    objective.minimize = "T"
    """
    leg = math.sqrt(1.5)
    check(solve_text(text), 1 + 2 * leg, u=[("min", 1 + leg), ("max", 1 + 2 * leg)])


def test_fishing_stays_on_the_turnpike(solve_text):
    """The stock grows to 1/2, yields 1/4 a year there, and is then fished at full effort."""
    text = """
    time.end = 10
    states.x = { initial = 0.25, rate = "x * (1 - x) - u * x" }
    controls.u = { min = 0, max = 1 }
    objective.maximize = "integral(u * x)"
    """
    arrival = math.log(3)
    check(
        solve_text(text), (8 - arrival) / 4 + math.log(2), u=[("min", arrival), ("singular", 8), ("max", 10)]
    )


def test_brachistochrone(solve_text):
    text = """
    time.end = "T"
    choices.T = { min = 0.1, max = 20 }
    states.x = { initial = 0, rate = "v * sin(angle)" }
    states.y = { initial = 0, rate = "v * cos(angle)" }
    states.v = { initial = 0, rate = "9.81 * cos(angle)" }
    controls.angle = { min = 0, max = "pi" }
    constraints = { across = "final(x) == pi", down = "final(y) == 2" }
    objective.minimize = "T"
    """
    check(solve_text(text), math.pi / math.sqrt(9.81))


def test_fuller_whose_optimum_switches_infinitely_often(solve_text):
    text = """
    time.end = 5
    states = { x = { initial = 1, rate = "v" }, v = { initial = 0, rate = "u" } }
    controls.u = { min = -1, max = 1 }
    objective.minimize = "integral(x^2)"
    """
    # u = -1 until x = c v^2; from that curve each arc is a scaled mirror image of the one before.
    c = math.sqrt((math.sqrt(33) - 1) / 24)
    speed, ratio = math.sqrt(1 / (c + 0.5)), math.sqrt((0.5 - c) / (0.5 + c))

    def cost(x, v, u, length):
        terms = [x * x, 2 * x * v, v * v + x * u, v * u, u * u / 4]
        return sum(term * length ** (k + 1) / (k + 1) for k, term in enumerate(terms))

    spiral = cost(c * speed**2, -speed, 1, speed * (1 + ratio)) / (1 - ratio**5)
    check(solve_text(text), cost(1, 0, -1, speed) + spiral)


def test_a_problem_without_a_control(solve_text):
    text = 'time.end = 100\nstates.x = { initial = 1, rate = "-x / 20" }\nobjective.minimize = "integral(x)"'
    check(solve_text(text), 20 * (1 - math.exp(-5)))


def test_dido_with_an_unbounded_control(solve_text):
    """A rope of fixed length encloses the most under a quarter circle."""
    text = """
    time.end = 2
    states.x = { initial = 0, rate = "u" }
    controls.u = {}
    constraints = { shore = "final(x) == 0", rope = "integral(sqrt(1 + u^2)) == pi / sqrt(2)" }
    objective.maximize = "integral(x)"
    """
    solution = solve_text(text)
    check(solution, math.pi / 2 - 1)
    assert solution.constraints["rope"]["shadow_price"] == approx(math.sqrt(2), rel=1e-4)  # the radius
