"""The order of a sweep's solves, against a made-up landscape whose branches are known."""

import random

import pytest

from epiopt.problem.errors import InputError
from epiopt.studies.sweep.plan import SweepPlan
from epiopt.studies.sweep.points import Points, parse_points
from epiopt.studies.sweep.records import Answer, failure


def branches(x):
    """The narrow branch is the best from 0.3 to 0.9, but a search finds it only above 0.85."""
    return {"wide": 1.0} | ({"narrow": 1 + (x - 0.3) * (x - 0.9)} if x > 0.2 else {})


def solved(x, start, broken=lambda x: False):
    if broken(x):
        return failure("broken"), []
    there = branches(x)
    names = (
        [start if start in there else "wide"]
        if start
        else sorted(there if x > 0.85 else ["wide"], key=there.get)
    )
    rows = [
        {"status": "optimal", "objective": there[name], "yardstick": 1.0, "exact": True} for name in names
    ]
    return Answer(rows, searched=start is None, jumped=start not in (None, names[0])), names


def drive(points, workers, broken=lambda x: False, journal=(), seeds=None, stop=None):
    plan, running, chance = SweepPlan(points, 1.0, 1e-6), [], random.Random(workers)
    journal, seeds = list(journal), dict(seeds or {})
    for entry in journal:
        plan.record(*entry)
    while len(journal) != stop:
        while len(running) < workers and (task := plan.take()):
            running.append(task)
        if not running:
            break
        for spent in plan.spent(list(seeds)):
            del seeds[spent]
        task = running.pop(chance.randrange(len(running)))
        answer, names = solved(points.rows[task.point][0], task.seed and seeds[task.seed], broken)
        journal.append((len(journal), task, answer))
        seeds |= {seed: names[rank] for seed, rank in plan.record(*journal[-1]).items()}
    return plan, journal, seeds


def objectives(plan, points):
    return [plan.best(point)["objective"] for point in range(len(points.rows))]


def best(points):
    return pytest.approx([min(branches(row[0]).values()) for row in points.rows], abs=2e-6)


LINE = parse_points(["x=0:1:200"], {})
SCATTERED = Points(["x"], [[random.Random(k).random()] for k in range(150)])


@pytest.mark.parametrize("workers", [1, 2, 7, 64])
@pytest.mark.parametrize("points", [LINE, parse_points(["x=1:0:30", "y=3,1,2,4"], {}), SCATTERED])
def test_every_point_gets_its_best_branch_in_any_order(points, workers):
    assert objectives(drive(points, workers)[0], points) == best(points)


def test_most_points_start_from_a_neighbour():
    journal = drive(LINE, 2)[1]
    assert sum(task.branch is None for _, task, _ in journal) <= 13
    assert len(journal) <= 1.1 * sum(len(branches(x)) for (x,) in LINE.rows)


@pytest.mark.parametrize("stop", [1, 5, 40, 230, 340])
def test_a_resumed_plan_repeats_nothing_and_carries_on_each_branch(stop):
    _, journal, seeds = drive(LINE, 3, stop=stop)
    plan, journal, _ = drive(LINE, 2, journal=journal, seeds=seeds)
    assert objectives(plan, LINE) == best(LINE)
    assert len({(task.point, task.branch) for _, task, _ in journal}) == len(journal)


def test_points_beyond_a_stretch_of_failures_are_reached():
    plan = drive(LINE, 2, broken=lambda x: x < 0.05 or 0.07 < x < 0.15)[0]
    failed = [plan.best(point)["status"] == "failed" for point in range(200)]
    assert failed == [x < 0.05 or 0.07 < x < 0.15 for (x,) in LINE.rows]


def test_values():
    assert parse_points(["a=0.1:0.5:5"], {}).rows == [[0.1], [0.2], [0.3], [0.4], [0.5]]
    assert parse_points(["a=1:100:3:log"], {}).rows == [[1], [10], [100]]
    assert parse_points(["a=1/4, 2", "b=x,y"], {}).rows == [[0.25, "x"], [0.25, "y"], [2, "x"], [2, "y"]]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        (["a"], "--over takes"),
        (["a="], "--over takes"),
        (["a=1:2"], "--over takes"),
        (["a=0:1:0.1"], "not the step"),
        (["a=0:1:1"], "both ends"),
        (["a=0:inf:3"], "not a finite number"),
        (["a=1,x"], "not a finite number"),
        (["a=1,,2"], "missing"),
        (["a=0:1:3:log"], "above 0"),
        (["a=1,2", "a=3"], "swept twice"),
        (["a=0:1:1e9"], "the limit is"),
        (["a=0:1:1000", "b=0:1:1000"], "the limit is"),
        (["nowhere.csv"], "no such file"),
        (["rows.csv", "a=1,2"], "whole sweep"),
    ],
)
def test_bad_values_are_refused(over, message):
    with pytest.raises(InputError, match=message):
        parse_points(over, {"a": 1.0})
