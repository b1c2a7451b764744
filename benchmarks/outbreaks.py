"""Made-up outbreaks to fit. Each function writes a problem and its data, and returns the problem's path."""

import shutil
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

MODELS = Path(__file__).parent / "models"


def _written(folder: Path, name: str, columns: dict[str, np.ndarray]) -> Path:
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / "data.csv", table, "%d", ",", header=",".join(columns), comments="")
    return Path(shutil.copy(MODELS / name, folder))


def small(folder: Path) -> Path:
    days = np.arange(15)
    path = odeint(lambda x, _: [-1.6 * x[0] * x[1] / 800, (1.6 * x[0] / 800 - 0.45) * x[1]], [799, 1], days)
    ill = np.random.default_rng(0).poisson(path[1:, 1])
    return _written(folder, "fit-small.toml", {"t": days[1:], "ill": ill})


def waves(folder: Path) -> Path:
    def rates(x: np.ndarray, t: float) -> list[float]:
        susceptible, exposed, ill, critical, dying, _ = x
        new = [1.2, 1.8, 1.3, 0.8][np.searchsorted([25, 55, 70], t)] * susceptible * ill / 5 / 5e7
        care = [
            0.01 * ill / 5 - critical / 14,
            0.008 * ill / 5 - dying / 12,
            0.4 * critical / 14 + dying / 12,
        ]
        return [-new, new - exposed / 4, exposed / 4 - ill / 5, *care]

    days, random = np.arange(111), np.random.default_rng(0)
    path = odeint(rates, [5e7, 5000, 5000, 100, 50, 0], days, hmax=0.5)
    deaths = random.negative_binomial(30, 30 / (30 + np.diff(path[:, 5])))
    return _written(
        folder, "fit-waves.toml", {"t": days[1:], "icu": random.poisson(path[1:, 3]), "deaths": deaths}
    )
