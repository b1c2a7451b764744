"""One epidemic, with each kind of thing that a past can hand on."""

SIR = """
[time]
end = {end}
date = 2021-03-01
[parameters]
R0 = 2.5
gamma = 0.2
[states]
S = {{ initial = 0.99 }}
I = {{ initial = 0.01 }}
[flows]
"S -> I" = "R0 * gamma * (1 - u) * S * I"
"I ->" = "gamma * I"
[controls]
u = {{ min = 0, max = 0.7{control} }}
[choices]
{choices}
[constraints]
{constraints}
[objective]
minimize = "{objective}"
"""
CAP, BUDGET, INFECTED = 'cap = "I <= 0.1"', 'budget = "integral(u) <= 8"', "1 - final(S)"
CASES = {
    "budget": {"constraints": BUDGET, "objective": INFECTED},
    "cap": {"constraints": CAP},
    "cap at linear cost": {"constraints": CAP, "objective": "integral(u)"},
    "peak": {"objective": "peak(I) + 0.01 * integral(u^2)"},
    "peak and budget": {"constraints": BUDGET, "objective": "peak(I) + 0.001 * integral(u^2)"},
    "capped peak": {"constraints": 'top = "peak(I) <= 0.1"'},
    "chosen level": {
        "choices": "beds = { min = 0, max = 1 }",
        "constraints": 'cap = "I <= beds"',
        "objective": "beds + 0.01 * integral(u^2)",
    },
    "steps": {"control": ", step = 7", "constraints": CAP},
    "steps and peak": {"control": ", step = 7", "objective": "peak(I) + 0.01 * integral(u^2)"},
    "gradual steps": {"control": ", step = 7", "constraints": CAP + '\ngradual = "abs(rate(u)) <= 0.02"'},
    "gradual": {"constraints": CAP + '\ngradual = "abs(rate(u)) <= 0.02"'},
    "window": {"control": ", window = { length = 20, outside = 0 }", "objective": INFECTED},
    "free end": {
        "end": '"T"',
        "choices": "T = { min = 20, max = 200, guess = 80 }",
        "constraints": CAP + '\nover = "final(I) <= 0.005"',
        "objective": "0.05 * T + integral(u^2)",
    },
}


def written(folder, case=None, **changes):
    plain = {"end": 100, "control": "", "choices": "", "constraints": "", "objective": "integral(u^2)"}
    path = folder / "problem.toml"
    path.write_text(SIR.format(**plain | CASES.get(case, {}) | changes))
    return path
