"""The fitted model beside its data and beyond them, with bands from a sample of the posterior."""

from dataclasses import replace

import numpy as np

from epiopt.evidence.fit import CURVE, SeriesRecord
from epiopt.problem.definition import Array, Columns
from epiopt.studies.fit.data import Data, Rows, joined
from epiopt.studies.fit.noise import NOISES
from epiopt.studies.fit.predict import Predictor
from epiopt.studies.fit.search import Optimum

AHEAD = 0.5  # of the data's span, for which the forecast goes on
SMOOTH = 100  # points on the curve of a level, at least
MOST_AHEAD = 200  # rows
DRAWS, REPEATS = 400, 5  # of the parameters, and of the noise for each
BAND = (0.025, 0.975)
FEW = 8  # residuals, too few to say anything of their pattern


def forecast_end(data: Data, start: float, horizon: float) -> float:
    last = float(data.used.ends.max())
    return min(max(last + AHEAD * (last - start), data.held_out.ends.max(initial=last)), horizon)


def curves(optimum: Optimum, draws: Array, end: float, random: np.random.Generator) -> dict[str, Columns]:
    """By observation. Without draws there are no bands."""
    likelihood, data = optimum.likelihood, optimum.likelihood.data
    model, given = likelihood.predictor.model, joined([data.used, data.held_out])
    own = (given[given.series == place] for place in range(len(data.observations)))
    rows = joined([_extended(part, model.problem.start, end) for part in own if len(part)])
    wider = replace(likelihood, predictor=Predictor(model, rows))
    # A draw far out in a tail may be lost, and would take the estimate's own run with it.
    (best,), (best_spreads,) = wider.expected(optimum.local.point[None])
    if len(draws):
        means, spreads = wider.expected(likelihood.chart.coordinates(draws[:DRAWS]))
        usable = np.isfinite(means + spreads).all(axis=1)
        means, spreads = means[usable], spreads[usable]
    found = {}
    for place in np.unique(rows.series).tolist():
        item, which = data.observations[place], rows.series == place
        noise, values = NOISES[item.noise], rows.values[which]
        bands = np.full((4, len(values)), np.nan)
        with np.errstate(all="ignore"):
            residuals = noise.residuals(values, best[which], best_spreads[which])
            if len(draws) and len(means):
                repeated = (np.tile(table[:, which], (REPEATS, 1)) for table in (means, spreads))
                new = np.quantile(noise.draw(random, *repeated), BAND, axis=0, method="nearest")
                bands = np.vstack([np.quantile(means[:, which], BAND, axis=0), new])
        held_out = np.isfinite(values) & (rows.ends[which] > data.used.ends.max())
        columns = rows.ends[which], values, 1.0 * held_out, best[which], *bands, residuals
        found[item.member.name] = dict(zip(CURVE, columns, strict=True))
    return found


def _extended(rows: Rows, start: float, end: float) -> Rows:
    """With rows that have no value: in between those of a level, and after the last at the usual spacing."""
    last, is_level = rows.ends[-1], np.isnan(rows.starts[0])
    if is_level:
        usual = float(np.median(np.diff(rows.ends))) if len(rows) > 1 else end - start
        step = usual / np.ceil(usual * SMOOTH / (end - start)) if end > start else 1.0
        step = max(step, (end - start) / (5 * MOST_AHEAD))
        ends = last + step * np.arange(np.ceil((start - last) / step), (end - last) / step + 1e-9)
        ends = np.clip(
            ends[~np.isin(np.round((ends - last) / step), np.round((rows.ends - last) / step))], start, end
        )
        starts = np.full(len(ends), np.nan)
    else:
        step = float(np.median(rows.ends - rows.starts))
        edges = last + step * np.arange(min((end - last) / step + 1e-9, MOST_AHEAD) // 1 + 1)
        starts, ends = edges[:-1], edges[1:]
    blank = Rows(
        np.full(len(ends), rows.series[0]), starts, ends, np.full(len(ends), np.nan), np.full(len(ends), "")
    )
    both = joined([rows, blank])
    return both[np.argsort(both.ends, kind="stable")]


def series_records(data: Data, found: dict[str, Columns]) -> dict[str, SeriesRecord]:
    records = {}
    for place, item in enumerate(data.observations):
        curve = found.get(item.member.name) or dict.fromkeys(CURVE, np.zeros(0))
        held_out = curve["held_out"] > 0
        residuals = curve["residual"][np.isfinite(curve["observed"]) & ~held_out]
        inside = (curve["low"] <= curve["observed"]) & (curve["observed"] <= curve["high"])
        has_band = held_out.any() and np.isfinite(curve["low"]).all()
        has_pattern = len(residuals) >= FEW and np.ptp(residuals) > 0
        centred = residuals - residuals.mean() if has_pattern else residuals
        records[item.member.name] = SeriesRecord(
            noise=item.noise,
            measures=item.measures,
            rows=int(np.sum(data.used.series == place)),
            skipped=data.skipped[place],
            autocorrelation=float(centred[1:] @ centred[:-1] / (centred @ centred)) if has_pattern else None,
            dispersion=float(np.mean(residuals**2)) if has_pattern else None,
            held_out=int(np.sum(data.held_out.series == place)),
            covered=int(np.sum(inside & held_out)) if has_band else None,
        )
    return records
