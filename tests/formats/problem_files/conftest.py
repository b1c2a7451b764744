"""Write problem files, and look at what they mean."""

from textwrap import dedent

import numpy as np
import pytest

from epiopt.problem.definition import RUNNING
from epiopt.problem.errors import InputError
from epiopt.reading.sources.source import resolve

SIR = """\
[time]
end = 100

[parameters]
R0 = 2
gamma = "1/4"
beta = "R0 * gamma"

[states]
S = { initial = 0.99 }
I = { initial = 0.01 }
R = { initial = 0 }

[flows]
"S -> I" = "beta * (1 - u) * S * I"
"I -> R" = "gamma * I"

[controls]
u = { min = 0, max = 0.5 }

[constraints]
budget = "integral(u) <= 10"

[objective]
minimize = "initial(S) - final(S)"
"""

AGES = """\
[time]
end = 50

[groups]
age = ["young", "old"]

[parameters]
C = { over = ["age", "age"], value = [[3, 1], [2, 5]] }
h = { over = "age", value = [0.1, 0.4] }
q = 0.1

[states]
S = { over = "age", initial = 0.9 }
I = { over = "age", initial = [0.01, 0.02] }

[flows]
"S -> I" = "q * (1 - u) * S * (C @ I)"
"I ->" = "0.2 * I"

[controls]
u = { over = "age", min = 0, max = 0.8 }

[objective]
minimize = "integral(sum(u^2 + h * I))"
"""


class Folder:
    """A folder that holds sir.toml and ages.toml."""

    sir = SIR

    def __init__(self, path):
        self.path = path
        self.write(SIR, "sir.toml")
        self.write(AGES, "ages.toml")

    def write(self, content, name="problem.toml"):
        path = self.path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    def edit(self, text, parent="sir.toml"):
        return self.write(f'extends = "{parent}"\n' + dedent(text))

    def load(self, text, parent="sir.toml", **parameters):
        return resolve(self.edit(text, parent) if parent else self.write(text)).load(parameters)

    def error(self, text, parent="sir.toml", **parameters):
        with pytest.raises(InputError) as caught:
            self.load(text, parent, **parameters)
        return str(caught.value)

    @staticmethod
    def value(problem, expression, t=0.0, **point):
        """A running expression at a time, with the named states, controls and choices (others are 0.5)."""
        states, controls, choices = (
            np.array([point.get(item.name, 0.5) for item in getattr(problem, role)])
            for role in ("states", "controls", "choices")
        )
        signals = problem.signal_values(problem.timing(choices)[0], np.array([t]))[0]
        function = problem.function("value", RUNNING, [expression])
        return float(function(t, states, controls, [], signals, choices, problem.values))

    def rates(self, problem, t=0.0, **point):
        return {state.name: self.value(problem, state.rate, t, **point) for state in problem.states}


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
