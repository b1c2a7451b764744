"""A program that was written against a release keeps working. The JSON files are never regenerated."""

import json
from pathlib import Path

import pytest
from released import interface

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem, scope="module")
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_functions_keep_their_arguments_in_order_and_add_only_optional_ones(released):
    now = interface.functions()
    for name, before in released["functions"].items():
        by_position = [item for item in before if item[1] != "KEYWORD_ONLY"]
        assert now[name][: len(by_position)] == by_position, name
        assert [item for item in before if item not in now[name]] == [], name
        assert [item for item in now[name] if item not in before and item[2] is None] == [], name


def test_commands_keep_their_flags_and_add_only_optional_ones(released):
    now = interface.commands()
    for name, before in released["commands"].items():
        assert {flag: now[name].get(flag) for flag in before} == before, name
        assert [flag for flag, (_, required, _) in now[name].items() if required and flag not in before] == []


def test_results_keep_their_attributes_keys_and_columns(released):
    now = interface.results()
    assert {kind: set(names) - set(now[kind]) for kind, names in released["results"].items()} == {
        kind: set() for kind in released["results"]
    }
