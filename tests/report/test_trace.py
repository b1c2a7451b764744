"""The trace is printed as it happens, and is kept with the result."""

import epiopt


def test_the_trace_is_printed_saved_and_shown(tmp_path, capsys):
    lines = []
    solution = epiopt.solve("miclo", verbose=True, progress=lambda _: lines.append(capsys.readouterr().err))
    printed = "".join([*lines, capsys.readouterr().err]).splitlines()[1:]
    assert [line.split()[2] for line in printed] == [step["step"] for step in solution.trace]
    assert sum(map(bool, lines)) == len(printed) - 1  # each but the last before the next step began
    assert sum(step["iterations"] for step in solution.trace) == solution.solver["iterations"]
    assert "TryArcs" in solution.save(tmp_path / "out").read_text()
    assert epiopt.load(tmp_path / "out").trace == solution.trace
