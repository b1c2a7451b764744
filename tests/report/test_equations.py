"""Formulas as text, as LaTeX and as MathML."""

import math
import re
import shutil
import subprocess
import traceback
from pathlib import Path
from xml.etree import ElementTree

import casadi as ca
import numpy as np
import pytest

import epiopt
from epiopt.reading.sources.bundled import catalog
from epiopt.reading.sources.source import resolve
from epiopt.report.equations import written
from epiopt.report.equations.sheet import Sheet
from epiopt.report.equations.typeset import mathml
from epiopt.studies import derive
from epiopt.symbolic.convert import Converter
from epiopt.symbolic.names import Names

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
CORPUS = Path(__file__).parents[1] / "corpus" / "problems"
AWKWARD = r"""
title = '100% of $5 & <b>x</b> #1 \input{/etc/passwd} 日本'
time = { end = 30 }
groups = { age = ['0–4 & {up}', '75+ <i>$', 'é_^~\'] }
[parameters]
"β" = 0.5
lambda = 0.1
lambda_S = 2
N_ = { over = "age", value = [1, 2, 3] }
"größe" = 3
[states]
S = { over = "age", initial = 0.99 }
I = { over = "age", initial = 0.01 }
[flows]
"S -> I" = "β * (1 - u) * S * sum(N_ * I)"
"I ->" = "lambda * I"
[controls]
u = { min = 0, max = 1 }
[constraints]
'beds: 50% of <script>$' = "I['75+ <i>$'] <= 0.2"
[objective]
minimize = "integral(lambda_S * u^2 + größe * sum(I))"
"""


@pytest.fixture
def awkward(tmp_path):
    (tmp_path / "awkward.toml").write_text(AWKWARD, encoding="utf-8")
    return tmp_path / "awkward.toml"


def compiled(derivation, folder):
    derivation.save(folder / "out")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "out/conditions.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return run.stdout


@needs_latex
def test_latex_compiles_whatever_the_names(awkward, tmp_path):
    assert "passwd" not in compiled(epiopt.derive(awkward), tmp_path)


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [*(entry.name for entry in catalog()), *map(str, sorted(CORPUS.glob("s[ae]*.toml")))],
    ids=lambda name: Path(name).stem,
)
def test_latex_compiles_and_fits_the_page(problem, tmp_path):
    derivation = epiopt.derive(problem, time_limit=10)
    assert "Overfull" not in compiled(derivation, tmp_path)
    assert not any(derive.GAVE_UP in why for why in derivation.to_dict()["missing"].values())


def test_a_name_that_is_taken_stays_the_users(awkward):
    derivation = epiopt.derive(awkward)
    document = derivation.to_dict()
    roles = {name: about["role"] for name, about in document["symbols"].items()}
    assert (roles["lambda_S"], roles["lambda_S_"], roles["lambda_"]) == ("parameter", "costate", "parameter")
    assert derivation.expression(document["controls"]["u"]["law"]).has(derivation.expression("lambda_S"))


def test_users_text_stays_text_on_the_page(awkward, tmp_path):
    page = epiopt.derive(awkward).save(tmp_path / "out").read_text(encoding="utf-8")
    assert not re.search("<(script|b|i)>", page)
    formulas = [
        "".join(ElementTree.fromstring(math).itertext()) for math in re.findall("<math.*?</math>", page)
    ]
    assert any("75+ <i>$" in formula.replace("\xa0", " ") for formula in formulas)


@pytest.mark.parametrize("latex", [r"\href{javascript:x}{y}", r"\text{<script>}", r"\frac{", "x^", r"\left("])
def test_a_saved_formula_cannot_act_or_break_the_page(latex):
    assert not re.search("<[^>]*(href|script)", mathml(latex))


def test_the_report_shows_what_derive_prints(tmp_path):
    solution = epiopt.solve("miclo", starts=1)
    page = solution.save(tmp_path / "run").read_text(encoding="utf-8")
    shown = epiopt.load(tmp_path / "run").context().conditions
    printed = str(epiopt.derive("miclo"))
    assert {"Hamiltonian", "Costates", "Along icu"} <= set(shown)
    assert all(line in printed for lines in shown.values() for line in lines)
    assert "<mfrac>" in page and "λ" in page


def test_a_report_is_written_even_if_sympy_gives_up(monkeypatch):
    monkeypatch.setattr(written, "write_conditions", lambda _: 1 / 0)
    context = epiopt.solve("miclo", starts=1).context()
    assert "States" in context.equations and derive.GAVE_UP in context.conditions["Not shown"][0]


def test_debugging_shows_where_sympy_gave_up(monkeypatch):
    def mistaken():
        return 1 / 0

    monkeypatch.setenv("EPIOPT_DEBUG", "1")
    with pytest.raises(ZeroDivisionError) as caught:
        derive.within(30, mistaken)
    assert "in mistaken" in "".join(traceback.format_exception(caught.value))


@pytest.mark.slow
def test_written_formulas_have_the_value_of_their_expressions():
    problem = resolve("miclo").load({}).problem
    symbols = {item.name: item.symbol for item in (*problem.states, *problem.controls)}
    values = dict(zip(symbols, np.array([0.7, 1.3, 2.1]), strict=True))
    random = np.random.default_rng(0)
    operations = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.fmax, lambda a, b: -a, lambda a, b: a**2]
    operations += [lambda a, b: 1 / a, lambda a, b: 2 * a, lambda a, b: ca.fabs(a) ** ca.tanh(b)]
    operations += [lambda a, b: ca.if_else(a < b, b, 3), lambda a, b: a * -1.5]

    def grown(depth):
        if depth == 0:
            return list(symbols.values())[random.integers(3)]
        return operations[random.integers(len(operations))](grown(depth - 1), grown(random.integers(depth)))

    convert = Converter(Names(problem), set(), {}, 1000)
    functions = {"where": lambda test, yes, no: yes if test else no, "tanh": math.tanh}
    for _ in range(400):
        expression = grown(3)
        expected = float(ca.Function("f", list(symbols.values()), [expression])(*values.values()))
        text = (
            Sheet(convert)
            .text(convert(expression))
            .translate(str.maketrans({"−": "-", "·": "*", "²": "**2", "^": "**", "≥": ">=", "≤": "<="}))
        )
        if math.isfinite(expected) and not re.search("∞|–", text):
            with np.errstate(all="ignore"):
                assert eval(text, values | functions) == pytest.approx(expected, rel=1e-6, abs=1e-7), text
