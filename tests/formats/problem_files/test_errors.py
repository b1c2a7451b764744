"""Each error names the file, the line and the cause. Files as editors save them are no errors."""

import random
import re

import pytest

from epiopt.problem.errors import InputError
from epiopt.reading.sources.source import resolve

FAULTS = [
    ("[constraints]", 'x = "I < 0.1"', "write '<='"),
    ("[constraints]", 'x = "I"', "needs <=, >= or =="),
    ("[constraints]", 'x = "I <= gama"', "Did you mean 'gamma'"),
    ("[constraints]", 'x = "intergal(u) <= 1"', "Did you mean 'integral'"),
    ("[constraints]", 'x = "beta(1 - u) <= 1"', "beta * (...)"),
    ("[constraints]", 'x = "gamma <= 1"', "no policy can affect"),
    ("[constraints]", 'x = { rule = "u <= 0", durin = [1, 2] }', "Did you mean 'during'"),
    ("[constraints]", 'x = { rule = "u <= 0", during = [2, 1] }', "must come before"),
    ("[constraints]", 'x = { rule = "u <= 0", during = [200, 300] }', "outside the horizon"),
    ("[constraints]", 'x = { rule = "final(I) <= 0", during = [1, 2] }', "does not vary"),
    ("[constraints]", 'x = "at(I, 101) <= 1"', "outside the horizon"),
    ("[constraints]", 'x = "where(I < 1, u, 0) <= 1"', "may only use t"),
    ("[constraints]", 'x = "where(sin(t) < 0, u, 0) <= 1"', "as t < ..."),
    ("[constraints]", 'x = "rate(gamma) <= u"', "control or a state"),
    ("[constraints]", "budgett = false", "Did you mean 'budget'"),
    ("[constraints]", "I <= 0.1", "Every entry has a name"),
    ("[objective]", 'minimize = "u^2"', "integral(...)"),
    ("[objective]", 'minimze = "final(I)"', "Did you mean 'minimize'"),
    ("[objective]", 'minimize = "integral(log(R))"', "log of zero at the start"),
    ("[flows]", '"R -> S" = "I / R"', "divides by zero at the start"),
    ("[flows]", '"S -> Rr" = "S"', "Did you mean 'R'"),
    ("[flows]", '"R -> S" = "I(t - 5)"', "is a delay"),
    ("[flows]", '"R -> S" = "I[t - R0]"', "is a delay"),
    ("[flows]", '"R -> S" = "at(I, max(t - 5, 0))"', "is a delay"),
    ("[flows]", '"R -> S" = "delay(I, 5)"', "chain of compartments"),
    ("[flows]", '"R -> S" = "gamma(t - 5)"', "gamma * (...)"),
    ("[flows]", '"S to R" = "S"', '"S -> I"'),
    ("[flows]", 'S -> R = "S"', "quotation marks"),
    ("[parameters]", 'R0 = "beta / gamma"', "cycle"),
    ("[parameters]", 'R0 = "1 / 0"', "divides by zero"),
    ("[parameters]", 'R0 = "9^9^9"', "exponent"),
    ("[parameters]", 'R0 = "2 * S"', "constant"),
    ("[parameters]", "R0 = nan", "finite"),
    ("[parameters]", "R0 = true", "must be a number"),
    ("[parameters]", "R0 = 2,5", "Decimals take a point"),
    ("[parameters]", "R0 = 5/2", "quotation marks"),
    ("[parameters]", "R0 = [1, 2]", "over ="),
    ("[parameters]", "t = 1", "meaning of its own"),
    ("[parameters]", "gama = 1", "Did you mean 'gamma'"),
    ("[parameters]", 'extends = "miclo"', "top of the file"),
    ("[definitions]", 'x = "x + 1"', "x -> x"),
    ("[definitions]", "x = \"__import__('os')\"", "unknown function"),
    ("[states]", "I = { initial = -1 }", "cannot be negative"),
    ("[states]", 'I = { initial = "1 - S" }', "initial(I)"),
    ("[states]", "x = { initial = 1 }", "nothing changes"),
    ("[states]", 'x = { rate = "1" }', "'initial' is missing"),
    ("[states]", "I = 0.1", "{ initial = 0.99 }"),
    ("[states]", 'I = { over = "age" }', "unknown group"),
    ("[controls]", "u = { min = 0.9 }", "above the max"),
    ("[controls]", 'u = { min = "t / 100" }', "above the max, 0.5 at time 51"),
    ("[constraints]", 'x = "final(u) <= 0.1"', "over an interval with `during`"),
    ("[controls]", "u = { mxa = 0.9 }", "Did you mean 'max'"),
    ("[controls]", "u = { step = 0 }", "above zero"),
    ("[controls]", "u = { step = 1e-9 }", "limit of 5000"),
    ("[controls]", "u = { window = { length = 10 } }", "'outside' is missing"),
    ("[controls]", "u = { window = { length = 200, outside = 0 } }", "does not fit"),
    ("[time]", "end = -1", "after the start"),
    ("[time]", 'end = "final(S)"', "constant"),
    ("[time]", 'date = "01/02/2020"', "01 February or 02 January"),
    ("[groups]", 'age = ["a", "A"]', "twice"),
    ("[groups]", f"age = {list(range(201))}", "limit of 200"),
    ("", "[constraint]", "Did you mean 'constraints'"),
    ("", "format = 2", "reads format 1"),
    ("", "x = " + "[" * 5000, "limit of 10"),
]
SHAPES = [
    ("[flows]", '"I ->" = "C * I"', "C @ v"),
    ("[flows]", '"I ->" = "C"', "a matrix over age and age, where a vector over age"),
    ("[parameters]", "h = [1, 2, 3]", "3 values, but 'age' has 2"),
    ("[parameters]", '"h[odl]" = 1', "Did you mean 'old'"),
    ("[definitions]", "x = 'I[\"yung\"]'", "Did you mean 'young'"),
    ("[definitions]", 'x = "q @ I"', "cannot join"),
    ("[definitions]", 'x = "spectral_radius(diag(S) @ C)"', "of parameters"),
    ("[objective]", 'minimize = "integral(u)"', "sum(...)"),
]


@pytest.mark.parametrize(
    ("parent", "section", "line", "words"),
    [("sir.toml", *fault) for fault in FAULTS] + [("ages.toml", *fault) for fault in SHAPES],
    ids=lambda text: text[:30],
)
def test_faults(folder, capfd, parent, section, line, words):
    message = folder.error(f"{section}\n{line}\n", parent)
    assert words in message
    assert re.search(r"problem\.toml, line 3:" if words != "cycle" else r"\.toml, line \d", message)
    assert line[:20] in message or words == "cycle"
    assert capfd.readouterr() == ("", "")


def test_the_mark_stands_under_the_fault(folder):
    *_, line, mark = folder.error('[constraints]\nx = "beta * I <= gama"').split("\n")
    assert line[mark.index("^") :] == 'gama"'


def test_a_fault_in_the_parent_names_the_parent(folder):
    folder.write(folder.sir.replace("gamma * I", "gamma * J"), "sir.toml")
    assert "sir.toml, line 16" in folder.error("")


def test_a_cycle_of_files(folder):
    folder.write('extends = "problem.toml"', "other.toml")
    assert "problem.toml -> other.toml -> problem.toml" in folder.error("", "other.toml")


@pytest.mark.parametrize(
    ("given", "words"),
    [({"gama": 1}, "Did you mean 'gamma'"), ({"S": 1}, "in [states]"), ({"R0": float("inf")}, "finite")],
)
def test_bad_values_from_outside(folder, given, words):
    assert words in folder.error("", **given)


@pytest.mark.parametrize("rows", ["0,1\n99,2", "1,1\n100,2"])
def test_data_must_cover_the_horizon(folder, rows):
    folder.write(f"day,R0\n{rows}\n", "r.csv")
    message = folder.error(
        '[parameters]\nR0 = { over = "time", file = "r.csv", time = "day", column = "R0" }'
    )
    assert "does not cover the horizon, which runs from 0 to 100" in message


@pytest.mark.parametrize("step", ["x{k} + x{k}", "x{k} + 1"])
@pytest.mark.parametrize("order", [1, -1])
def test_chains_of_definitions_are_limited(folder, step, order):
    lines = ['x0 = "I"', *(f'x{k + 1} = "{step.format(k=k)}"' for k in range(1000))]
    assert "limit" in folder.error("\n".join(["[definitions]", *lines[::order]]))


def test_a_huge_file_is_refused(folder):
    assert "limit of 1 MB" in folder.error("# filler\n" * 200_000)


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: ("# café\n" + text).replace("\n", "\r\n").encode("cp1252"),
    "minus": lambda text: (
        text.replace("1 - u", "1 − u").replace("min = 0", "min = −0").replace("->", "−>").encode()
    ),
    "greek": lambda text: text.replace("beta", "β").encode(),
    "curly": lambda text: re.sub(r'"(.*?)"', r"“\1”", text).encode(),
    "spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "wrapped": lambda text: text.replace("{ ", "{  # note\n  ").replace(" }", ",\n}").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_files_as_people_save_them(folder, saved):
    problem = folder.load(SAVED[saved](folder.sir), None).problem
    assert folder.rates(problem) == {"S": -0.0625, "I": -0.0625, "R": 0.125}
    faulty = SAVED[saved](folder.sir.replace("<= 10", "< 10"))
    number = {"windows": 23, "wrapped": 30}.get(saved, 22)
    assert f"line {number}: constraints.budget" in folder.error(faulty, None)


@pytest.mark.parametrize("name", ["sir.toml", "ages.toml"])
def test_fuzz_gives_a_problem_or_an_input_error(folder, name):
    original = re.findall(r"\w+|\s+|.", (folder.path / name).read_text())
    pieces = [
        *original,
        *[
            "t",
            "0",
            "-1",
            "inf",
            "false",
            "[]",
            "{}",
            "rate(",
            "peak(",
            "log(",
            "sum(",
            "at(",
            "where(",
            "^",
            "1e308",
            "2020-01-01",
        ],
    ]
    chance, loaded = random.Random(2), 0
    for _ in range(400):
        tokens = list(original)
        for _ in range(chance.randint(1, 2)):
            tokens[chance.randrange(len(tokens))] = chance.choice(pieces)
        try:
            loaded += bool(resolve(folder.write("".join(tokens))).load({}).problem.states)
        except InputError as error:
            assert "problem.toml" in str(error)
            assert not re.search(r"[a-z]Error", str(error))
    assert loaded > 10
