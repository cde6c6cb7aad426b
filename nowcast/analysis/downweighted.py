"""The values that a model all but ignores, for tables and warnings."""

from collections.abc import Collection

import pandas as pd

from nowcast.data.panel import Panel
from nowcast.models.base import WildValue
from nowcast.periods import parse_label

RECENT_MONTHS = 12
_NAMED = 5


def downweighted_tables(wild: Collection[WildValue], panel: Panel) -> dict[str, pd.DataFrame]:
    """Return the table `downweighted`, newest first, if any of these values is in the panel."""
    if not wild:
        return {}
    columns = {name: column for column, name in enumerate(panel.names)}
    records = [
        (one.series, panel.period_label(row, column), panel.values[row, column], one.weight)
        for one in sorted(wild, key=lambda one: (-one.month, one.weight))
        if (column := columns.get(one.series)) is not None
        and 0 <= (row := panel.row(one.month)) < len(panel.values)
    ]
    table = pd.DataFrame(records, columns=["series", "period", "value", "weight"]).dropna()
    return {"downweighted": table.reset_index(drop=True)} if len(table) else {}


def downweighted_warnings(tables: dict[str, pd.DataFrame], current: int) -> tuple[str, ...]:
    """Return a line on the values of the last year, the wildest first."""
    rows = tables["downweighted"].to_dict("records") if "downweighted" in tables else []
    recent = [
        f"{row['series']} {row['period']} = {row['value']:.4g} (weight {row['weight']:.2g})"
        for row in sorted(rows, key=lambda row: row["weight"])
        if parse_label(row["period"])[0] >= current - RECENT_MONTHS
    ]
    more = f", and {len(recent) - _NAMED} more in downweighted.parquet" if len(recent) > _NAMED else ""
    advice = "Check the data if this is no real event."
    return (f"Down-weighted as wild: {', '.join(recent[:_NAMED])}{more}. {advice}",) if recent else ()
