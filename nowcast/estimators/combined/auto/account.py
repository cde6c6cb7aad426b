"""The record as a table, and in plain words."""

from datetime import date

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.panel import Series
from nowcast.estimators.combined.auto.calibration import MIN_ERRORS, Blend
from nowcast.models.combined.auto import RECENT_MEAN, Record

_PERIODS = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}
_SLIGHT = 0.95  # of the mean's error
_EXTREME = 4  # spreads from the mean


def record_table(target: Series, record: Record, members: tuple[str, ...], pooled: Floats) -> pd.DataFrame:
    """Return the last forecast of each period before it was published, by each model."""
    models = ("auto", *members, RECENT_MEAN, "mean")
    last = np.flatnonzero(record.steps == 1)
    means = np.column_stack([pooled, record.means, record.recent, record.historical])[last]
    cases = np.repeat(last, len(models))
    table = {
        "target": target.name,
        "period": [target.period_label(month) for month in record.months[cases].tolist()],
        "model": models * len(last),
        "mean": means.ravel(),
        "actual": record.actuals[cases],
        "as_of": [date.fromordinal(day).isoformat() for day in record.days[cases].tolist()],
        "horizon": record.horizons[cases],
        "true_vintage": record.genuine[cases],
    }
    return pd.DataFrame(table).astype(dict.fromkeys(("target", "period", "model", "as_of"), "str"))


def make_up(target: Series, members: tuple[str, ...], blend: Blend) -> str:
    bridges = np.array([name.startswith("bridge") for name in members])
    pull, regressions = round(100 * blend.pull), round(100 * (1 - blend.pull) * blend.weights[bridges].sum())
    parts = [f"{100 - pull - regressions}% {'factor models' if (~bridges).sum() > 1 else 'a factor model'}"]
    parts += [f"{regressions}% regressions on the indicators"] * bool(bridges.any())
    parts += [f"{pull}% its own recent mean, which drops out when the data show a large move"] * bool(pull)
    listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
    return f"The estimate of {target.label or target.name} is {listed}."


def verdict(target: Series, record: Record, pooled: Floats) -> tuple[str, bool]:
    """Return how the pool has done against the historical mean, and whether it has lost to it."""
    last, name, periods = record.steps == 1, target.label or target.name, _PERIODS[target.span]
    record, pooled = record.take(last), pooled[last]
    if (count := len(pooled)) < MIN_ERRORS:
        effect = "so the models weigh equally and the bands are untested"
        return f"{name} has too short a history for a track record, {effect}.", False

    def ratio(cases: np.ndarray) -> float:
        ours, theirs = (((one - record.actuals)[cases] ** 2).sum() for one in (pooled, record.historical))
        return float(np.sqrt(ours / max(theirs, 1e-300)))

    calm = abs(record.actuals - record.recent) < _EXTREME * record.spreads
    ratios = [ratio(np.ones(count, bool))]
    text = f"Over {count} past {periods} its error was {ratios[0]:.2f} of the historical mean's"
    if MIN_ERRORS <= calm.sum() < count:  # one crisis would decide it
        ratios.append(ratio(calm))
        extreme = f"{count - calm.sum()} most extreme" if count - calm.sum() > 1 else "most extreme one"
        text += f", and {ratios[1]:.2f} without the {extreme}"
    true = int(record.genuine.sum())
    basis = f"{true} of the {count} {'was' if true == 1 else 'were'}" if 0 < true < count else "Those were"
    basis += " replayed on true vintages" if true else " replayed on revised data, which can flatter it"
    if max(ratios) < 1:
        little = " That is hardly better than the mean." * (max(ratios) >= _SLIGHT)
        return f"{text}.{little} {basis}.", False
    when = "" if ratios[0] >= 1 else " in ordinary times"
    return f"The estimate of {name} has not beaten the historical mean{when}. {text}. {basis}.", True
