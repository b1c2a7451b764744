"""Made-up outbreaks, and their likelihood, by SciPy alone."""

import numpy as np
from scipy import stats
from scipy.integrate import odeint

N, DAYS = 10_000, np.arange(1.0, 41.0)
TRUTH = {"beta": 0.6, "gamma": 0.25, "I0": 5.0}
SIR = """
[time]
end = 60
date = 2021-03-01
[parameters]
N = 10000
beta = 1
gamma = 0.5
I0 = 1
k = 5
R0 = "beta / gamma"
{parameters}
[states]
S = {{ initial = "N - I0" }}
I = {{ initial = "I0" }}
[flows]
"S -> I" = "{infection}"
"I ->" = "gamma * I"
{more}
[observations]
{observations}
[estimate]
{estimate}
"""
RANGES = "beta = { min = 0.01, max = 10 }\ngamma = { min = 0.01, max = 10 }\nI0 = { min = 0.01, max = 1000 }"


def course(beta, gamma, I0, days=DAYS, factor=lambda t: 1.0):
    """The number who are ill on each day, and the new cases since the one before."""

    def rates(x, t):
        infections = factor(t) * beta * x[0] * x[1] / N
        return [-infections, infections - gamma * x[1]]

    S, I = odeint(rates, [N - I0, I0], [0, *days], rtol=1e-11, atol=1e-11, hmax=0.5).T
    return I[1:], -np.diff(S)


def negbin(mean, size):
    return stats.nbinom(size, size / (size + mean))


def series(name="ill", model="I", noise="poisson", more=""):
    table = f'file = "data.csv", time = "t", column = "{name}"'
    return f'{name} = {{ model = "{model}", {table}, noise = "{noise}"{more} }}'


def written(folder, columns, observations=None, estimate=RANGES, **parts):
    columns = {"t": DAYS} | columns
    rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    (folder / "data.csv").write_text("\n".join([",".join(columns), *rows]))
    plain = {"parameters": "", "more": "", "infection": "beta * S * I / N"}
    text = SIR.format(**plain | parts, observations=observations or series(), estimate=estimate)
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"
