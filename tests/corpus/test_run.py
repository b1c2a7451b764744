"""The corpus notices what it should. `make corpus` solves it."""

import json

import pytest
from corpus.run import CASES, PINNED, changes

OLD = {"status": "optimal", "objective": 2.0, "iterations": 40, "arcs": {"u": [["min", 3.0], ["cap", 10.0]]}}


def test_every_problem_is_pinned():
    assert list(json.loads(PINNED.read_text())) == list(CASES)


@pytest.mark.parametrize(
    ("edit", "noticed"),
    [
        ({"objective": 2.000001}, []),
        ({"objective": 2.00001}, ["objective"]),
        ({"status": "failed", "objective": None, "arcs": {}}, ["status", "objective", "arcs of u"]),
        ({"iterations": 41}, ["iterations"]),
        ({"arcs": {"u": [["min", 3.1], ["cap", 10.0]]}}, ["arcs of u"]),
        ({"arcs": {"u": [["min", 3.0], ["max", 10.0]]}}, ["arcs of u"]),
    ],
)
def test_a_change_is_named(edit, noticed):
    assert list(changes(OLD, OLD | edit)) == noticed
