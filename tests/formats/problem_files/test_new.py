"""`epiopt new`."""

import re

import pytest
from typer.testing import CliRunner

from epiopt.cli import app
from epiopt.problem.errors import InputError
from epiopt.reading.sources.bundled import catalog
from epiopt.reading.sources.source import resolve
from epiopt.report.starter import write_new

ENTRY = re.compile(r'# (?=("[^"]+"|[\w-]+) = )')


def tried_one_by_one(path):
    """The file with each commented entry in turn, other than the plain parameters."""
    lines = path.read_text("utf-8").split("\n")
    for k, line in enumerate(lines):
        if ENTRY.match(line) and not re.match(r"[^=]*= [-\d.e]+( |$)", line):
            trial = path.with_name("trial.toml")
            trial.write_text("\n".join([*lines[:k], line[2:], *lines[k + 1 :]]), "utf-8")
            yield resolve(trial).load({})


def test_every_suggestion_in_the_starter_file_works(tmp_path):
    write_new(tmp_path / "a.toml")
    names = {each.name for loaded in tried_one_by_one(tmp_path / "a.toml") for each in loaded.problem.path}
    assert {"gradual", "holiday"} <= names


@pytest.mark.parametrize("name", [entry.name for entry in catalog()])
def test_an_edit_starts_as_its_parent_and_its_suggestions_work(tmp_path, name):
    path = tmp_path / "a.toml"
    write_new(path, name)
    parent = resolve(name).load({})
    assert resolve(path).load({}).parameters == {k: v for k, v in parent.parameters.items() if v is not None}
    assert len(list(tried_one_by_one(path))) >= 3
    head, tail = path.read_text("utf-8").split("[controls]")
    path.write_text(ENTRY.sub("", head) + "[controls]" + tail, "utf-8")
    for key, value in resolve(path).load({}).parameters.items():
        assert value == pytest.approx(parent.parameters[key], rel=1e-10)


def test_a_parent_file_is_named_from_the_new_file(folder):
    write_new(folder.path / "edits" / "a.toml", str(folder.path / "sir.toml"))
    text = (folder.path / "edits" / "a.toml").read_text()
    assert 'extends = "../sir.toml"' in text
    assert "# budget = false" in text


def test_nothing_is_overwritten_or_left_behind(folder):
    result = CliRunner().invoke(app, ["new", str(folder.path / "sir.toml")])
    assert result.exit_code == 2
    assert (folder.path / "sir.toml").read_text() == folder.sir
    with pytest.raises(InputError, match="Did you mean 'miclo'"):
        write_new(folder.path / "a.toml", "micol")
    with pytest.raises(InputError, match=r"end in \.toml"):
        write_new(folder.path / "a.txt")
    assert sorted(path.name for path in folder.path.iterdir()) == ["ages.toml", "sir.toml"]
