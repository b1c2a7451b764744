import pytest

import epiopt


@pytest.fixture
def solve_text(tmp_path):
    def solve(text, **options):
        path = tmp_path / "problem.toml"
        path.write_text(text)
        return epiopt.solve(path, time_limit=300, **options)

    return solve
