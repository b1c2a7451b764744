"""The two ways in which each claim is computed: by collocation, and from the root of psi."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from epiopt.studies.verify.claims import Unsettled, optimal, shared, simulated
from epiopt.studies.verify.curves import Run, grid

from .closed_form import Epidemic, epidemic

SHOWN = 120.0  # days that a run is followed after its window
DEFAULTS = vars(Epidemic())


class Collocation:
    def solve(self, **parameters: float) -> Run:
        changed = {name: value for name, value in parameters.items() if value != DEFAULTS[name]}
        return Run.of(optimal("bliman", changed))

    def start(self, **parameters: float) -> float:
        """When u first leaves 1."""
        run = self.solve(**parameters)
        if "min" not in run.kinds:
            raise Unsettled(f"The solve of bliman with {parameters} has no lockdown.")
        return [0.0, *run.switches][run.kinds.index("min")]

    def free(self) -> Run:
        return simulated("bliman", {"u": "1"}, {"u_start": 100})

    def fixed_interval(self, D: float) -> Run:
        return Run.of(optimal("bliman", {"D": D}, _open_at_once))


class ClosedForm:
    def solve(self, **parameters: float) -> Run:
        return self.opening(self.start(**parameters), **parameters)

    def opening(self, start: float, **parameters: float) -> Run:
        return _run(epidemic(**parameters), start)

    def start(self, **parameters: float) -> float:
        return _best_start(epidemic(**parameters))

    def free(self) -> Run:
        run = _run(Epidemic(alpha=1), 60)
        return Run(run.cost, run.columns)

    def fixed_interval(self, D: float) -> Run:
        """The one-dimensional problem below Theorem 4."""
        best = minimize_scalar(
            lambda start: -Epidemic(D=D - start).final_size(start), bounds=(0, D), options={"xatol": 1e-7}
        )
        return _run(Epidemic(D=D - best.x), best.x)


def _open_at_once(model: Any) -> None:
    model.u_start.fix(0)


_best_start = shared(Epidemic.best_start)


@shared
def _run(case: Epidemic, start: float) -> Run:
    end = start + case.D
    t = grid([0, start, end, end + SHOWN], 300)
    S, I = case.states(start, t)
    columns = {"t": t, "S": S, "I": I, "u": np.where((t >= start) & (t < end), case.alpha, 1.0)}
    skipped = int(start == 0)
    return Run(case.final_size(start), columns, [start, end][skipped:], ["max", "min", "max"][skipped:])
