"""What a user's type checker sees, from outside the checkout."""

import subprocess
import sys

import pytest

import epiopt

PROGRAM = """
import epiopt

solution = epiopt.solve("miclo")
reveal_type(solution)
reveal_type(solution.arcs["b"][0]["end"])
reveal_type(epiopt.load("run").constraints["icu"]["binding"])
reveal_type(epiopt.check("miclo", cost=1).solutions)
epiopt.solve("miclo", tolerance=1e-3)
epiopt.slove("miclo")
solution.arcs["b"][0]["finish"]
"""


@pytest.mark.slow
def test_mypy_sees_every_signature_and_the_keys_of_results(tmp_path):
    (tmp_path / "mine.py").write_text(
        PROGRAM + "".join(f"reveal_type(epiopt.{name})\n" for name in epiopt.__all__)
    )
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "mine.py"], cwd=tmp_path, capture_output=True, text=True
    )
    lines = checked.stdout.splitlines()
    types = [line.split('"')[1] for line in lines if "Revealed type" in line]
    assert [kind.rpartition(".")[2] for kind in types[:4]] == ["Solution", "float", "bool", "Solution]"], (
        lines
    )
    assert [kind.startswith("def (") for kind in types[4:]] == [True] * len(epiopt.__all__)
    errors = [line.rpartition(" ")[2] for line in lines if ": error:" in line]
    assert errors == ["[call-arg]", "[attr-defined]", "[typeddict-item]"]
