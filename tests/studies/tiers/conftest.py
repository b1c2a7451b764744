import pytest
from small_trees import MODEL


@pytest.fixture
def problem(tmp_path):
    """Writes the small SIR problem. `more` is a file that extends it."""

    def write(
        levels="[0, 0.3, 0.6]",
        rules="",
        constraints='cap = "I <= 0.12"',
        objective='minimize = "integral(u^2)"',
        more="",
        weeks=6,
    ):
        text = MODEL.format(
            end=7 * weeks,
            beta=0.5,
            gamma=0.2,
            levels=levels,
            rules=rules,
            constraints=constraints,
            objective=objective,
        )
        (path := tmp_path / "problem.toml").write_text(text)
        if more:
            (path := tmp_path / "more.toml").write_text(f'extends = "problem.toml"\n{more}')
        return str(path)

    return write
