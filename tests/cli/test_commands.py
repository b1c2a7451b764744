"""The commands as a user meets them: what they print, where, and how they exit."""

import json
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import epiopt
from epiopt.cli import app, options

NOISY = """
import atexit, ctypes, os, sys
from epiopt.models.bliman.model import build as quiet

print("on import")
atexit.register(print, "at exit")

def build():
    os.write(1, b"to the descriptor")
    ctypes.CDLL(None).puts(b"from C")
    print("to the first stream", file=sys.__stdout__)
    return quiet()
"""
SLOW = """
import sys
from epiopt.models.miclo.model import build as quick

def build():
    print("building", file=sys.stderr, flush=True)
    return quick()
"""


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


def process(*arguments):
    command = [sys.executable, "-m", "epiopt", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_help_imports_nothing_heavy():
    code = "import sys, epiopt.cli; print(*{'numpy', 'pyomo', 'matplotlib', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
    assert all(name in invoke("--help").stdout for name in ("list", "solve", "simulate", "compare"))
    assert invoke("--version").stdout == f"epiopt {epiopt.__version__}\n"


def test_list():
    names = [item["name"] for item in json.loads(invoke("list --json").stdout)["problems"]]
    assert {"miclo", "magirou/scenario3", "kruse/budget"} <= set(names)
    assert [line.split()[0] for line in invoke("list").stdout.splitlines() if line[0] != " "] == names


@pytest.mark.slow
def test_solve_simulate_and_compare(tmp_path):
    solved = invoke("solve miclo --starts 1 --out best")
    assert solved.exit_code == 0
    for words in (
        "optimal",
        "best local optimum",
        "Closed form",
        "2.36372099",
        "until t = 5.0083",
        "-28.485",
    ):
        assert words in solved.stdout
    assert {"result.json", "trajectory.csv", "plot.png", "report.html"} <= {
        p.name for p in tmp_path.glob("best/*")
    }

    simulated = invoke("simulate miclo --policy b=1 --out idle --json")
    document = json.loads(simulated.stdout)
    assert (simulated.exit_code, document["objective"], document["violations"][0]["constraint"]) == (
        0,
        0,
        "icu",
    )
    assert document == json.loads((tmp_path / "idle" / "result.json").read_text())

    compared = invoke("compare best idle --out both")
    assert compared.exit_code == 0 and "-100%" in compared.stdout
    assert (tmp_path / "both" / "comparison.png").exists()


def test_every_option_reaches_the_solve(monkeypatch):
    seen = {}

    def record(*arguments, progress, **keywords):
        seen.update(keywords, arguments=arguments)
        return epiopt.Solution("inaccurate", "Not quite.", 1.0)

    monkeypatch.setattr("epiopt.api.solve", record)
    result = invoke(
        "solve p.toml --set a=1/4 --set n=3 --tol 1e-8 --starts 2 --method uniform --elements 30 "
        "--time-limit 9 --ipopt max_iter=5 --ipopt mu_strategy=adaptive --ensemble draws.csv --risk cvar:0.8"
        " --global --fit fitted --from 2021-03-08 --past plan --past u=0.5 --interpolate step"
    )
    assert result.exit_code == 1
    assert (str(seen.pop("ensemble")), str(seen.pop("fit"))) == ("draws.csv", "fitted")
    assert seen == {
        "verbose": False,
        "arguments": ("p.toml", {"a": 0.25, "n": 3}),
        "tol": 1e-8,
        "starts": 2,
        "method": "uniform",
        "elements": 30,
        "time_limit": 9,
        "ipopt": {"max_iter": 5, "mu_strategy": "adaptive"},
        "risk": "cvar:0.8",
        "global_search": True,
        "from_": "2021-03-08",
        "past": ["plan", "u=0.5"],
        "interpolate": "step",
    }


def test_values_of_set():
    items = ["a = −1e-3", "b=true", "c=[1, 2.5]", "d=data/x.csv", "h[75+]=0.2", "a=-2"]
    assert options.parameters(items) == {"a": -2, "b": True, "c": [1, 2.5], "d": "data/x.csv", "h[75+]": 0.2}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve milco", "Did you mean 'miclo'"),
        ("solve miclo --set gama=0.1", "Did you mean 'gamma'"),
        ("solve miclo --set gamma", "NAME=VALUE"),
        ("solve miclo --set gamma=nan", "finite"),
        ("solve miclo --set gamma=1/0", "finite"),
        ("solve miclo --set gamma=-1", "gamma"),
        ("solve miclo --set gamma=high", "gamma"),
        ("solve miclo --tol 0", "tol"),
        ("solve miclo --method exact", "method"),
        ("solve miclo --ipopt nonsense=1", "nonsense"),
        ("solve miclo --risk worst", "--ensemble"),
        ("simulate miclo --policy b=x3", "unknown name 'x3'"),
        ("simulate bliman --policy u=1 --set start=3", "u_start"),
        ("compare here there", "here is not a saved result"),
    ],
)
def test_bad_input_is_one_message(line, message, tmp_path):
    result = invoke(f"{line} --json --out out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.count("Error:") == 1 and message in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_unusable_folder_is_refused_before_solving(tmp_path, monkeypatch):
    monkeypatch.setattr("epiopt.api.solve", lambda *arguments, **keywords: pytest.fail("solved"))
    (tmp_path / "taken").write_text("mine")
    result = invoke("solve miclo --out taken")
    assert result.exit_code == 2 and "taken is not a folder" in result.stderr


def test_an_impossible_problem_is_explained(tmp_path):
    (tmp_path / "weak.toml").write_text('extends = "miclo"\n[controls]\nb = { min = 0.8 }')
    result = invoke("solve weak.toml --starts 1 --out out")
    assert result.exit_code == 1
    assert "infeasible" in result.stdout and "0.060958" in result.stdout
    assert "What stands in the way" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_time_limit_gives_a_whole_result():
    result = invoke("solve miclo --time-limit 1e-6 --json --out out")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["status"] == epiopt.load("out").status == "failed"


def test_json_is_all_that_reaches_standard_output(tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    running = process("solve", "noisy.py", "--json", "--starts", "1", "--ipopt", "print_level=5")
    out, err = running.communicate(timeout=300)
    assert json.loads(out, parse_constant=pytest.fail)["status"] == "optimal"
    assert all(
        words in err for words in ("on import", "descriptor", "from C", "first stream", "at exit", "iter")
    )


def test_ctrl_c_leaves_the_earlier_result(tmp_path):
    epiopt.Solution("failed", "Earlier.").save("out")
    (tmp_path / "slow.py").write_text(SLOW)
    running = process("solve", "slow.py", "--starts", "900", "--out", "out")
    running.stderr.readline()
    running.send_signal(signal.SIGINT)
    out, err = running.communicate(timeout=300)
    assert (running.returncode, out) == (130, "")
    assert "Interrupted" in err and "Traceback" not in err
    assert epiopt.load("out").message == "Earlier."


def test_an_answer_that_cannot_be_saved_is_still_printed(tmp_path, monkeypatch):
    def solve(*arguments, **keywords):
        (tmp_path / "out").write_text("taken meanwhile")
        return epiopt.Solution("optimal", "Found.", 1.5)

    monkeypatch.setattr("epiopt.api.solve", solve)
    result = invoke("solve miclo --out out --json")
    assert (result.exit_code, json.loads(result.stdout)["objective"]) == (2, 1.5)
    assert "Cannot write" in result.stderr


def test_a_model_may_use_the_statistics_that_a_command_puts_off_importing(tmp_path):
    (tmp_path / "model.py").write_text(
        "import scipy.stats\n"
        "from epiopt.models.miclo.model import build as miclo\n"
        "def build():\n"
        "    m = miclo()\n"
        "    m.gamma = 0.4 * scipy.stats.norm.cdf(0)\n"
        "    return m\n"
    )
    command = [sys.executable, "-m", "epiopt", "solve", "model.py", "--starts", "1", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["objective"] == pytest.approx(2.36372099, rel=1e-6)
