"""What one target's track record says: the members' weights, the shrinkage, the bands' widths, and a verdict."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.analysis import SHORT_TRACK_RECORD, UNBEATEN
from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Series
from nowcast.errors import Message
from nowcast.models.combined.auto import RECENT_MEAN, TrackRecord, taper

MIN_ERRORS = 4
HALF_LIFE = 60  # months in which an error's weight halves
PRIOR_ERRORS = 4  # the prior on the shrinkage counts as so many errors
PRIOR_SHRINKAGE = 0.15  # estimated models overstate what they know, so some is expected
MAX_SHRINKAGE = 0.8  # the nowcast always follows the data somewhat
TAPER = (1.0, 3.0)  # standard deviations from the mean, between which the shrinkage falls to zero
WEIGHT_POWER = 2.0  # the members' errors overlap, so plain inverse MSEs would favour a better one too little
MAX_ERROR = 3  # typical errors; a larger one is winsorised to that
BAND_DEGREES = 5.0  # of the Student-t that forecasts follow
BAND_HALF_LIFE = 4  # periods
BAND_MULTIPLE = 0.95  # at which the bands covered their stated shares in 13 economies, 2008 to 2019
MAX_BAND_ERROR = 2  # that Student-t's scales; a larger error is winsorised to that
_MEDIAN_SQUARE = 0.455  # of a standard normal
_MEDIAN_ABSOLUTE = 0.727  # of the Student-t, over its scale
_MEAN_ABSOLUTE = 0.735  # of the Student-t, over its standard deviation
_SLIGHT_GAIN = 0.95  # RMSE over the benchmark's
_EXTREME = 4  # robust standard deviations from the recent mean
BENCHMARK_NAMES = {False: "the historical mean", True: 'the "no change" forecast'}  # by persistence
_PERIOD_NAMES = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}


class Combination(NamedTuple):
    """A weighted average of the members' forecasts, shrunk towards the target's recent mean."""

    weights: Floats  # of the members
    shrinkage: float

    def forecast(self, record: TrackRecord) -> tuple[Floats, Floats]:
        """Return the means, and the variances before the record has scaled them."""
        pooled = record.means @ self.weights
        variances = (record.variances + (record.means - pooled[:, None]) ** 2) @ self.weights
        distances = pooled - record.recent
        return pooled - self.shrinkage * taper(distances, record.spreads, TAPER) * distances, variances


def fit_combination(record: TrackRecord) -> Combination:
    """Weigh by a power of the inverse mean squared errors, and shrink by one less the Mincer-Zarnowitz slope.

    Both rest on the last forecast of each period. An error counts for less if it is old, was made in volatile
    times, or is an outlier.
    """
    record, members = record.take(record.steps == 1), record.means.shape[1]
    if len(record.days) < MIN_ERRORS:
        return Combination(np.full(members, 1 / members), 0.0)
    errors, variances = record.means - record.actuals[:, None], record.variances.mean(axis=1) + 1e-300
    calm = np.minimum(1, np.median(variances) / variances)
    counts = _discounts(record) * calm * _winsorising_factors(calm * errors.mean(axis=1) ** 2)
    precisions = np.maximum(counts @ errors**2, 1e-50) ** -WEIGHT_POWER
    weights = precisions / precisions.sum()
    errors, distances = errors @ weights, record.means @ weights - record.recent
    distances *= taper(distances, record.spreads, TAPER)
    prior = PRIOR_ERRORS * np.average(errors**2, weights=counts) + 1e-300
    shrinkage = (counts @ (distances * errors) + prior * PRIOR_SHRINKAGE) / (counts @ distances**2 + prior)
    return Combination(weights, float(np.clip(shrinkage, 0, MAX_SHRINKAGE)))


def recursive_forecasts(record: TrackRecord) -> tuple[Floats, Floats]:
    """Return the combination's means and variances on each date, fitted on the outcomes published by then."""
    means, variances = np.empty((2, len(record.days)))
    for day in np.unique(record.days):
        rows = record.days == day
        known = record.take((record.released <= day) & (record.days < day))
        means[rows], variances[rows] = fit_combination(known).forecast(record.take(rows))
    return means, variances


def band_widths(record: TrackRecord, means: Floats, variances: Floats, steps: Floats, span: int) -> Floats:
    """Return the standard deviation of the standardised errors so many steps ahead, from their recent absolute size.

    The model's variance keeps the bands' reaction to volatility, and the record sets their size.
    """
    if len(record.days) < MIN_ERRORS:
        return np.ones(len(steps))
    errors = abs(means - record.actuals) / np.sqrt(np.maximum(variances, 1e-300))
    ahead = np.maximum(record.steps, 1)
    scales = pd.Series(errors).groupby(ahead).transform("median").to_numpy() / _MEDIAN_ABSOLUTE
    sizes = np.minimum(errors, MAX_BAND_ERROR * scales) / _MEAN_ABSOLUTE
    distances = abs(steps[:, None] - ahead)
    nearness = np.exp(-2 * (distances - distances.min(axis=1, keepdims=True)))
    counts = nearness * 0.5 ** ((record.months.max() - record.months) / span / BAND_HALF_LIFE)
    # The model's own size counts as one error.
    return BAND_MULTIPLE * (counts @ sizes + 1) / (counts.sum(axis=1) + 1)


def refit_ratios(record: TrackRecord, again: TrackRecord, weights: Floats, steps: Floats) -> Floats:
    """Return the record's standard deviations at one origin over those of the new fit there, `again`, by step.

    The errors were standardised by older fits. What the new fit has since learnt of their size must not count twice.
    """
    record = record.take(np.isin(record.days, again.days) & np.isin(record.months, again.months))
    if not len(again.days) or len(record.days) != len(again.days):
        return np.ones(len(steps))
    old, new = (Combination(weights, 0.0).forecast(rows)[1] + 1e-300 for rows in (record, again))
    return np.interp(steps, again.steps, np.sqrt(old / new))


def _discounts(record: TrackRecord) -> Floats:
    return 0.5 ** ((record.months.max() - record.months) / HALF_LIFE)


def _winsorising_factors(squares: Floats) -> Floats:
    """Return the factors that hold these squared errors to MAX_ERROR typical ones."""
    return 1 / np.maximum(1, squares / (MAX_ERROR**2 * np.median(squares) / _MEDIAN_SQUARE + 1e-300))


def record_table(
    target: Series, record: TrackRecord, members: tuple[str, ...], combined: Floats
) -> pd.DataFrame:
    """Return the last forecast of each period before it was published, by each model."""
    models = ("auto", *members, RECENT_MEAN, "mean", "no_change")
    last = np.flatnonzero(record.steps == 1)
    assert record.unchanged is not None
    means = np.column_stack([combined, record.means, record.recent, record.historical, record.unchanged])[
        last
    ]
    rows = np.repeat(last, len(models))
    table = {
        "target": target.name,
        "period": [target.period_label(month) for month in record.months[rows].tolist()],
        "model": models * len(last),
        "mean": means.ravel(),
        "actual": record.actuals[rows],
        "as_of": [date.fromordinal(day).isoformat() for day in record.days[rows].tolist()],
        "horizon": record.horizons[rows],
        "true_vintage": record.real_time[rows],
    }
    return pd.DataFrame(table).astype(dict.fromkeys(("target", "period", "model", "as_of"), "str"))


def composition_note(target: Series, members: tuple[str, ...], combination: Combination) -> Message:
    """Say what share of the estimate comes from each kind of member."""
    is_bridge = np.array([name.startswith("bridge") for name in members])
    from_mean = round(100 * combination.shrinkage)
    from_bridges = round(100 * (1 - combination.shrinkage) * combination.weights[is_bridge].sum())
    factor_models = "factor models" if (~is_bridge).sum() > 1 else "a factor model"
    parts = [f"{100 - from_mean - from_bridges}% {factor_models}"]
    if is_bridge.any():
        parts.append(f"{from_bridges}% regressions on the indicators")
    if from_mean:
        parts.append(f"{from_mean}% its own recent mean, which drops out when the data show a large move")
    listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
    return Message(f"The estimate of {target.label or target.name} is {listed}.", "model_composition")


def accuracy_note(target: Series, record: TrackRecord, combined: Floats, persistent: bool) -> Message:
    """Say how the combination's RMSE compares with the benchmark's. The code tells if it is no smaller."""
    last, name = record.steps == 1, target.label or target.name
    record, combined = record.take(last), combined[last]
    if (count := len(combined)) < MIN_ERRORS:
        effect = "so the models weigh equally and the bands are untested"
        return Message(f"{name} has too short a history for a track record, {effect}.", SHORT_TRACK_RECORD)

    assert record.unchanged is not None
    simple, usual = (record.unchanged,) * 2 if persistent else (record.historical, record.recent)
    benchmark = BENCHMARK_NAMES[persistent]

    def rmse_ratio(rows: Booleans) -> float:
        ours, its = (((means - record.actuals)[rows] ** 2).sum() for means in (combined, simple))
        return float(np.sqrt(ours / max(its, 1e-300)))

    is_ordinary = abs(record.actuals - usual) < _EXTREME * record.spreads
    ratios, extremes = [rmse_ratio(np.ones(count, bool))], count - is_ordinary.sum()
    text = f"Over {count} past {_PERIOD_NAMES[target.span]} its error was {ratios[0]:.2f} of {benchmark}'s"
    if extremes and is_ordinary.sum() >= MIN_ERRORS:  # or else one crisis would decide it
        ratios.append(rmse_ratio(is_ordinary))
        left_out = f"{extremes} most extreme" if extremes > 1 else "most extreme one"
        text += f", and {ratios[1]:.2f} without the {left_out}"
    basis = _data_basis(record)
    if max(ratios) >= 1:
        when = "" if ratios[0] >= 1 else " in ordinary times"
        return Message(f"The estimate of {name} has not beaten {benchmark}{when}. {text}. {basis}", UNBEATEN)
    if max(ratios) >= _SLIGHT_GAIN:
        text += f". That is hardly better than {'no change' if persistent else 'the mean'}"
    return Message(f"{text}. {basis}", "track_record")


def _data_basis(record: TrackRecord) -> str:
    real_time = int(record.real_time.sum())
    if not real_time:
        return "These are out-of-sample forecasts on revised data, which can flatter the model."
    if real_time == len(record.real_time):
        return "These are out-of-sample forecasts on real-time data."
    return f"These are out-of-sample forecasts, {real_time} of the {len(record.real_time)} on real-time data."
