"""A run's record of the published inputs of formulas, from which the next run tells which of them changed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast.data.observations import Observations
from nowcast.data.published import Published
from nowcast.reading.days import months_of
from nowcast.store.folders import read_table

_TABLE = "formula_inputs"


def input_tables(published: Published) -> dict[str, pd.DataFrame]:
    """Return the table to store, if there are formulas. Each value is dated on the last day of its period."""
    parts = [
        pd.DataFrame({"series": name, "date": one.ends.astype("datetime64[D]"), "value": one.column.values})
        for name, one in published.series.items()
        if name in published.selection.derived.inputs
    ]
    return {_TABLE: pd.concat(parts, ignore_index=True)} if parts else {}


def stored_inputs(folder: Path, today: Published) -> dict[str, Observations]:
    """Return those of today's inputs that a run knew, with the values that it saw."""
    if not (path := folder / f"{_TABLE}.parquet").exists():
        return {}
    table, found = read_table(path), {}
    for name in today.selection.derived.inputs.keys() & today.series.keys():
        rows = table[table["series"] == name]
        days = rows["date"].to_numpy("datetime64[D]").astype(np.int64)
        zeros, values = np.zeros_like(days), rows["value"].to_numpy()
        column = replace(today.series[name].column, days=days, spans=zeros, values=values, lines=zeros)
        found[name] = replace(today.series[name], column=column, months=months_of(days))
    return found
