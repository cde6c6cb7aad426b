"""Choose the number of factors and lags."""

from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from nowcast.analysis.factor_counts import Selection, select_shape
from nowcast.analysis.sample import prepare_sample
from nowcast.checks.panel_checks import serious_warnings
from nowcast.data.dataset import Dataset
from nowcast.errors import SpecError
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.notebook import Shown
from nowcast.spec.model.factors import FactorSettings, StartingValues
from nowcast.spec.spec import Spec
from nowcast.store.folders import write_folder

DFMS_FILLING = StartingValues(fill="spline", max_missing=0.8)  # so that the criteria compare with R's


@dataclass(frozen=True, eq=False)
class SelectResult(Shown):
    spec: Spec = field(repr=False)
    as_of: date
    selection: Selection
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def factors(self) -> int:
        return self.selection.factors

    @property
    def lags(self) -> int:
        return self.selection.lags

    @property
    def criteria(self) -> pd.DataFrame:
        return self.selection.criteria

    def facts(self) -> dict[str, Any]:
        """Return what both the manifest and `--json` say."""
        names = ("factors", "lags", "choices", "notes")
        found = {name: getattr(self.selection, name) for name in names}
        return {"as_of": self.as_of.isoformat(), **found, "warnings": self.warnings}

    def save(self, output: str | Path | None = None) -> Path:
        """Write `select/<as_of>` under `output`, by default the spec's, and return that folder."""
        return write_folder(
            self.spec.with_output(output).output_folder / "select" / self.as_of.isoformat(),
            {"criteria": self.selection.criteria, "lags": self.selection.lag_criteria},
            {"kind": "select", **self.facts(), "spec": self.spec.resolved(), "inputs": self.inputs},
        )


def select(
    spec: SpecLike, as_of: DateLike | None = None, *, max_factors: int = 15, max_lags: int = 6
) -> SelectResult:
    """Compare numbers of factors and lags on the estimation sample as of `as_of`. Nothing is written."""
    if min(max_factors, max_lags) < 1:
        raise SpecError(f"max_factors and max_lags must be 1 or more, not {max_factors} and {max_lags}.")
    spec, day = to_spec(spec), to_date(as_of)
    dataset = Dataset(spec)
    panel = dataset.panel(day)
    sample, model, filling = prepare_sample(panel), spec.model, DFMS_FILLING
    if isinstance(model, FactorSettings):
        filling = filling.model_copy(update=model.starting_values.model_dump(exclude_unset=True))
    selection = select_shape(sample, filling, max_factors, max_lags)
    selection = replace(selection, notes=selection.notes + _spec_notes(spec))
    warnings = dict.fromkeys((*dataset.warnings(day), *serious_warnings(panel), *sample.warnings))
    return SelectResult(spec, panel.as_of, selection, dataset.inputs(day), tuple(warnings))


def _spec_notes(spec: Spec) -> tuple[str, ...]:
    if not isinstance(spec.model, FactorSettings):
        return (f"The lines below are for a factor estimator, not for {spec.model.estimator}.",)
    if isinstance(spec.model.factors, dict):
        return ("The count is for the panel as a whole. Pasting it replaces the spec's blocks.",)
    return ()
