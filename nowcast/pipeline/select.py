"""Choose the number of factors and lags."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from nowcast.analysis.principal_components import FactorSelection, select_shape
from nowcast.analysis.sample import prepare_sample
from nowcast.checks.panel_checks import serious_warnings
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.errors import Message, SpecError
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.results import Result, TableAttribute
from nowcast.seasonal.estimation import estimate_factors, without_short_series
from nowcast.seasonal.factors import adjusted, with_adjusted_values
from nowcast.spec.model.base import StartingValues
from nowcast.spec.spec import Spec

DFMS_FILLING = StartingValues(fill="spline", max_missing=0.8)  # so that the criteria compare with R's


@dataclass(frozen=True, eq=False)
class SelectResult(Result):
    spec: Spec = field(repr=False)
    data: Panel = field(repr=False)
    selection: FactorSelection
    tables: dict[str, pd.DataFrame] = field(repr=False)
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[Message, ...]

    kind = "select"
    json_tables = ("criteria",)

    criteria = TableAttribute()

    @property
    def as_of(self) -> date:
        return self.data.as_of

    @property
    def factors(self) -> int:
        return self.selection.factors

    @property
    def lags(self) -> int:
        return self.selection.lags

    def facts(self) -> dict[str, Any]:
        advice = {name: getattr(self.selection, name) for name in ("factors", "lags", "choices", "notes")}
        sample = {"series_count": self.selection.series, "period_count": self.selection.periods}
        return {"as_of": self.as_of, **advice, **sample}


def select(
    spec: SpecLike, as_of: DateLike | None = None, *, max_factors: int = 15, max_lags: int = 6
) -> SelectResult:
    """Compare numbers of factors and lags on the estimation sample as of `as_of`. Nothing is written."""
    if min(max_factors, max_lags) < 1:
        raise SpecError(
            f"max_factors and max_lags must be 1 or more, not {max_factors} and {max_lags}.",
            code="invalid_argument",
        )
    spec, day = to_spec(spec), to_date(as_of)
    dataset = Dataset(spec)
    panel = dataset.panel(day)
    seasonal_factors, adjusting = estimate_factors(panel)
    sample, filling = prepare_sample(adjusted(without_short_series(panel), seasonal_factors)), DFMS_FILLING
    found = serious_warnings(with_adjusted_values(panel, seasonal_factors))
    if factor_settings := spec.model.factor_settings:
        filling = filling.model_copy(update=factor_settings.starting_values.model_dump(exclude_unset=True))
    selection = select_shape(sample, filling, max_factors, max_lags)
    return SelectResult(
        spec=spec,
        data=panel,
        selection=replace(selection, notes=selection.notes + _spec_notes(spec)),
        tables={"criteria": selection.criteria, "lags": selection.lag_criteria},
        inputs=dataset.inputs(day),
        warnings=tuple(dict.fromkeys((*dataset.warnings(day), *adjusting, *found, *sample.warnings))),
    )


def _spec_notes(spec: Spec) -> tuple[str, ...]:
    if not (factor_settings := spec.model.factor_settings):
        return (f"The lines below are for a factor estimator, not for {spec.model.estimator}.",)
    if isinstance(factor_settings.factors, dict):
        return ("The number of factors is for the panel as a whole. Pasting it replaces the spec's blocks.",)
    return ()
