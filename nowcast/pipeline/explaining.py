"""The tables of news as `news`, `next` and the daily job give them."""

from collections.abc import Mapping

import pandas as pd

from nowcast.analysis.moves.formula_inputs import with_inputs
from nowcast.analysis.moves.new_units import converted, on_units_of
from nowcast.analysis.moves.news import news_tables
from nowcast.analysis.moves.relations import with_relations
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.models.base import Model


def explain(
    model: Model,
    fitted: pd.DataFrame | None,
    old: Panel,
    new: Panel,
    refit: Model | None = None,
    inputs: tuple[Mapping[str, Observations], Published] | None = None,
) -> dict[str, pd.DataFrame]:
    """`fitted` is the table `panel` of the model's fit. `inputs` are what was published, before and now."""
    tables = news_tables(on_units_of(model, fitted, new), converted(old, fitted, new), new, refit)
    tables["news"] = with_relations(tables["news"], new)
    return with_inputs(tables, *inputs) if inputs else tables
