"""What samplers write serves as draws, and what sums them up does not."""

import pytest

import epiopt
from epiopt.problem.errors import InputError
from epiopt.problem.settings import Watch
from epiopt.reading.sources.source import Source, resolve
from epiopt.studies.ensemble.draws import read_draws
from epiopt.studies.rows import read_rows
from epiopt.studies.sweep.points import parse_points

KNOWN = {"R0": 2.0, "gamma": 0.2, "beta_home": 1.0, "h[young]": 0.1, "h[old]": 0.4}
KNOWN |= {f"C[{one},{other}]": 1.0 for one in "ab" for other in "xyz"}
PLAIN = {"R0": [1.8, 2.4], "gamma": [0.2, 0.3]}
H = {"h[young]": [1, 3], "h[old]": [2, 4]}
PROBLEM = """
[time]
end = 1
date = 2020-03-01
[groups]
age = ["young", "old"]
[parameters]
R0 = 2
k = 10
since = 0
beta = { over = "age", file = "beta.csv", column = "beta" }
[states]
y = { initial = 0, rate = "R0 + sum(beta) + since - u" }
[controls]
u = { min = 0, max = 1 }
[objective]
minimize = "final(y) + integral(u^2)"
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="draws.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"))
        return tmp_path / name

    return write


@pytest.fixture
def problem(write):
    write("age,beta|young,1|old,2", "beta.csv")
    return write(PROBLEM, "problem.toml")


@pytest.mark.parametrize(
    ("text", "columns", "note"),
    [
        (
            '# id = 1, "a|lp__,R0,gamma,y.1,y.2|# 0.1, 0.2|-4,1.8,0.2,nan,1|-5,2.4,0.3,inf,1|#',
            PLAIN,
            "'lp__' and 'y'",
        ),
        (
            "R0,gamma|9,9|# Adaptation terminated|1.8,0.2|R0,gamma|9,9|# Adaptation terminated|2.4,0.3",
            PLAIN,
            "lines 2 and 6",
        ),
        ('"","R0","gamma",".chain",".iteration",".draw"|"1",1.8,0.2,1,1,1|"2",2.4,0.3,1,2,2', PLAIN, ""),
        ('"R0" "gamma"|"very low" 1.8 0.2|"high" 2.4 0.3', PLAIN, "read as its name"),
        ('"R0"|"1" 1.8|"2" 2.4', {"R0": [1.8, 2.4]}, "read as its name"),
        ('"R0","gamma"|"1",1.8,0.2|"2",2.4,0.3', PLAIN, "read as its name"),
        ("# R0 gamma|1.8 0.2|2.4 0.3", PLAIN, ""),
        ("name,R0,gamma|median,1.8,0.2|#extreme,9,0.9|high,2.4,0.3", PLAIN, "line 3 is left out"),
        ("id,R0,gamma|#1,1.8,0.2|#2,2.4,0.3", PLAIN, ""),
        ("R0,sigma,Rt,gamma,gamma2|1.8,1,1,0.2,1|2.4,1,1,0.3,1", PLAIN, "'sigma', 'Rt' and 'gamma2'"),
        ("h.2,h.1|2,1|4,3", H, "'h.2' is h[old]"),
        ("h[1],h[2]|1,2|3,4", H, "'h[1]' is h[young]"),
        ("h[0],h[1]|1,2|3,4", H, "'h[1]' is h[old]"),
        ("H[Old],h.young|2,1|4,3", H, ""),
        (
            "chain,draw,\"('posterior', 'h[0]', 'old')\","
            "\"('posterior', 'h[1]', 'young')\",\"('prior', 'R0')\""
            "|0,0,2,1,9|0,1,4,3,9",
            H,
            "('prior', 'R0')",
        ),
        (
            "C.1.1,C.2.1,C.1.2,C.2.2,C.1.3,C.2.3|1,4,2,5,3,6",
            {name: [k] for k, name in enumerate(list(KNOWN)[5:], start=1)},
            "'C.2.1' is C[b,x]",
        ),
    ],
)
def test_what_samplers_write(write, text, columns, note):
    rows = read_rows(write(text), KNOWN)
    assert rows.columns == columns
    assert note in " ".join(rows.notes) if note else not rows.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"","R0"|"1",1.8|"2",2.4|"mean",2.1', "line 4: this row is called 'mean'"),
        (",R0,gamma|count,4,4|mean,2,0.2|std,0.1,0.1|min,1,0.1", "line 2: this row is called 'count'"),
        ("statistic,R0|2.5%,1.5|median,2|97.5%,2.5", "called '2.5%'"),
        (",R0|25%,1.5|75%,2.5", "called '25%'"),
        ("scenario,R0|mild,1.5|severe,2.5|Average,2", "called 'Average'"),
        ("name,R0|mean,2|lower,1.5|upper,2.5", "called 'mean'"),
        (",mean,sd,hdi_3%,hdi_97%|R0,2,0.1,1.8,2.2|gamma,0.2,0.1,0.1,0.3", "a summary of draws"),
        ('name,Mean,MCSE,StdDev,5%|"lp__",-4,0.1,1,-6|"R0",2,0.1,0.1,1.8', "a summary of draws"),
        ("R0,gama|2,0.2", "'gama' names no parameter. Did you mean 'gamma'"),
        ("R0,γ|2,0.2", "Did you mean 'gamma'"),
        ("R_0,gamma|2,0.2", "Did you mean 'R0'"),
        ("R0,beta.home|2,0.2", "Did you mean 'beta_home'"),
        ("R0,wieght|2,0.2", "Did you mean 'weight'"),
        ("h.1,h.2,h.3|1,2,3", r"has the elements h\[young\] and h\[old\]"),
        ("C.1.1,C.2.1,C.3.1,C.1.2,C.2.2,C.3.2|1,2,3,4,5,6", "cannot stand for"),
        ("R0.1,R0.2|1,2", "'R0' is one number"),
        ("lp__,theta|1,2", "no column names a parameter"),
        ("R0|1,8|2,4", "2 cells"),
    ],
)
def test_what_is_not_draws(write, text, words):
    with pytest.raises(InputError, match=rf"draws\.csv.*{words}"):
        read_rows(write(text), KNOWN, ["weight"])


def test_a_data_frame_of_statistics():
    class Described(dict):
        index = ("mean", "std")

    with pytest.raises(InputError, match="Row 2 of the table: this row is called 'std'"):
        read_rows(Described(PLAIN), KNOWN)


def test_the_result_names_what_was_passed_over(problem, write):
    draws = write(
        "lp__,R0,since,.log_weight|-4,1,2020-03-02,0|# -4,9,2020-03-02,0|-5,2,2020-03-03,1.0986122887"
    )
    solution = epiopt.solve(problem, ensemble=draws)
    assert solution.objective == pytest.approx(2 * (1 * 0.25 + 2 * 0.75) + 3 - 0.25)
    assert "'lp__'" in " ".join(solution.notes) and "line 3 is left out" in " ".join(solution.notes)


def test_the_draws_of_a_fit_need_no_model_each(problem, monkeypatch):
    loaded, load, loads = resolve(problem).load(), Source.load, []
    monkeypatch.setattr(Source, "load", lambda *arguments: loads.append(1) or load(*arguments))
    values = [1 + k / 50 for k in range(50)]
    draws = read_draws(loaded, {"R0": values, "k": values, "beta[old]": values}, Watch())
    assert len(loads) == 2  # the extremes
    assert [problem.values.sum() for problem in draws.problems] == pytest.approx([2 * x + 1 for x in values])
    assert draws.batch and not draws.rows.notes


def test_a_model_may_take_names_that_it_does_not_list(write):
    def build(values):
        if "spare" in values:
            raise InputError("unknown parameter")

    points = parse_points([str(write("R0,keyword,spare|1,2,3"))], KNOWN, build)
    assert points.values(0) == {"R0": 1, "keyword": 2}
    assert "'spare'" in points.notes[0]


def test_a_sweep_over_dates():
    assert parse_points(["R0=2020-03-01,2020-03-08"], KNOWN).rows == [["2020-03-01"], ["2020-03-08"]]
