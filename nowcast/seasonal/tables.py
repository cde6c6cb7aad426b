"""The tables that show what seasonal adjustment did."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowcast.checks.seasonality import RECENT_YEARS, seasons_remain
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.transforms import is_yearly
from nowcast.errors import Message, list_names
from nowcast.seasonal.factors import SeasonalFactors, adjusted


def seasonal_tables(panel: Panel, all_factors: Sequence[SeasonalFactors]) -> dict[str, pd.DataFrame]:
    """Return `seasonal_adjustment`, with a row for each series, and `adjusted`, with one for each of its periods."""
    summary, periods, without = [], [], adjusted(panel, all_factors)
    for factors in all_factors:
        column = panel.names.index(factors.name)
        before, after = history(panel, column), history(without, column)
        series, published = before.series, np.flatnonzero(~np.isnan(before.published))
        # Year-on-year rates imply no levels, so they are shown themselves.
        shows_rates = is_yearly(series.given_as)
        levels = np.array([past.published if shows_rates else past.levels for past in (before, after)])
        seasonal, calendar = factors.parts(before.months)
        periods.append(
            pd.DataFrame(
                {
                    "series": factors.name,
                    "period": [series.period_label(month) for month in before.months.tolist()],
                    "unadjusted": levels[0],
                    "adjusted": levels[1],
                    "seasonal": factors.as_factors(seasonal),
                    "calendar": factors.as_factors(calendar),
                }
            )[published[0] :]
        )
        with np.errstate(all="ignore"):
            scaled = 100 * np.log(levels) if factors.multiplicative and not shows_rates else levels
            changes = np.diff(scaled[:, : published[-1] + 1])[:, -RECENT_YEARS * 12 // series.span :]
        changes[np.isinf(changes)] = np.nan
        sizes = pd.DataFrame(abs(changes.T)).mean()
        summary.append(
            {
                "series": factors.name,
                "method": factors.method,
                "multiplicative": factors.multiplicative,
                "effects": "; ".join(factors.effects),
                "change_before": sizes[0],
                "change_after": sizes[1],
                "seasonality_remains": not shows_rates and seasons_remain(changes[1], series.span),
                "projected_to": series.period_label(factors.end),
            }
        )
    if not summary:
        return {}
    return {"seasonal_adjustment": pd.DataFrame(summary), "adjusted": pd.concat(periods, ignore_index=True)}


def remaining_seasonality(tables: dict[str, pd.DataFrame]) -> list[Message]:
    """Return a warning if these tables show seasonality after adjustment."""
    if (table := tables.get("seasonal_adjustment")) is None or not table["seasonality_remains"].any():
        return []
    text = (
        f"Seasonality remains after adjustment: {list_names(table['series'][table['seasonality_remains']].tolist())}. "
        'If a moving holiday is not yet allowed for, add it to "holidays" under "seasonal_adjustment". '
        'If the seasonal pattern has changed, start the "sample" after the change.'
    )
    return [Message(text, "residual_seasonality")]


def without_seasons(cells: pd.DataFrame) -> pd.DataFrame:
    """Return a fit's table `panel` with its values and common components seasonally adjusted."""
    if "seasonal" not in cells:
        return cells
    return cells.assign(**{name: cells[name] - cells["seasonal"] for name in ("transformed", "common")})
