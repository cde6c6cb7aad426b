"""Estimate a model, nowcast its targets, and diagnose the fit."""

import time
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from nowcast.analysis.diagnostics import downweighted_warnings
from nowcast.analysis.fit_warnings import fit_warnings
from nowcast.analysis.outlook import outlook_warnings
from nowcast.analysis.tables import fit_tables
from nowcast.checks.format_detection import format_findings
from nowcast.checks.panel_checks import findings, misread_series
from nowcast.data.calendar import Calendar
from nowcast.data.dataset import Dataset, Reading
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.data.real_time import Vintages
from nowcast.errors import DataError, EstimationError, Message
from nowcast.estimators import estimate
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.judgement import check_judgement, with_opinions
from nowcast.pipeline.results import Result, TableAttribute
from nowcast.seasonal.factors import expiry_warnings, with_adjusted_values
from nowcast.seasonal.tables import remaining_seasonality, without_seasons
from nowcast.spec.identities import parse_identities
from nowcast.spec.spec import Spec
from nowcast.store.results import SavedFit, model_key
from nowcast.store.snapshot import snapshot


@dataclass(frozen=True, eq=False)
class FitResult(Result):
    """A fitted model and its tables. `tables` also holds those that only its estimator makes."""

    spec: Spec = field(repr=False)
    as_of: date
    data: Panel = field(repr=False)
    estimate: Estimate = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    seconds: float  # of estimation alone
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[Message, ...] = ()
    published: Published | None = field(default=None, repr=False)  # what `data` was made from
    calendar: Calendar | None = field(default=None, repr=False)

    kind = "fit"
    json_tables = ("nowcasts", "judgement", "members", "comparison")

    nowcasts = TableAttribute()
    panel = TableAttribute()
    factors = TableAttribute()
    parameters = TableAttribute()
    diagnostics = TableAttribute()
    convergence = TableAttribute()

    @property
    def loglikelihood(self) -> float:
        return float(self.estimate.loglikelihood)

    @property
    def iterations(self) -> int:
        return int(self.estimate.iterations)

    @property
    def converged(self) -> bool:
        return bool(self.estimate.converged)

    def facts(self) -> dict[str, Any]:
        return {
            "as_of": self.as_of,
            "model": self.estimate.model.describe(),
            "loglikelihood": self.loglikelihood,
            "iterations": self.iterations,
            "converged": self.converged,
            "seconds": self.seconds,
            "notes": self.estimate.notes,
        }

    def stored(self) -> SavedFit:
        tables, entries = snapshot(self.data, self.published, self.calendar)
        notes = self.estimate.track_record_notes
        manifest = {
            **self.manifest(),
            "model_key": model_key(self.spec),
            "default_estimator": self.spec.has_default_estimator,
            "track_record_notes": notes,
            "track_record_codes": [note.code for note in notes],
            "targets": self.data.targets,
            "series": [asdict(series) for series in self.data.series],
            **entries,
        }
        return SavedFit.of_model(self.estimate.model, manifest, self.tables | tables)

    def require_convergence(self) -> None:
        if not self.converged:
            key = next(filter(self.spec.model.has_option, ("max_iterations", "burn_in")), "")
            remedy = f'Raise "{key}" for the model, or use fewer factors.' if key else "Use fewer factors."
            raise EstimationError(f"the fit did not converge.\n{remedy}", code="not_converged")


def fit(spec: SpecLike, as_of: DateLike | None = None, *, progress: Progress | None = None) -> FitResult:
    """Estimate the spec's model on what was known on `as_of`, by default on every value. Nothing is written."""
    spec, day = to_spec(spec), to_date(as_of)
    if progress:
        progress("Reading the data")
    dataset = Dataset(spec)
    reading = dataset.reading(day)
    check_judgement(reading.published)  # a mistake should not wait for the estimation
    result = fit_panel(dataset, reading.panel, reading.inputs, progress, published=reading.published)
    tables, notes = with_opinions(result.tables, result.estimate.model, reading.published)
    warnings = (*data_warnings(spec, reading, result), *result.warnings, *notes)
    calendar = learn_calendar(dataset, reading.published)
    return replace(result, tables=tables, calendar=calendar, warnings=tuple(dict.fromkeys(warnings)))


def fit_panel(
    dataset: Dataset,
    panel: Panel,
    inputs: dict[str, str],
    progress: Progress | None,
    *,
    published: Published | None = None,
    earlier: Model | None = None,
) -> FitResult:
    """Fit from a cold start. An estimator with a track record extends that of `earlier`, from the dataset."""
    spec = dataset.spec
    ensure_compiled(progress, spec.model.estimator)
    with one_thread():
        started = time.perf_counter()
        start = earlier if spec.model.keeps_track_record else None
        vintages = Vintages(panel, dataset)
        estimated = estimate(panel, spec.model, start, progress, vintages, parse_identities(spec))
        seconds = time.perf_counter() - started
        tables = fit_tables(estimated, panel)
    warnings = [
        *estimated.warnings,
        *downweighted_warnings(tables, panel.current),
        *remaining_seasonality(tables),
    ]
    if not estimated.converged and all(warning.code != "not_converged" for warning in warnings):
        text = f"The fit as of {panel.as_of} did not converge in {estimated.iterations} iterations."
        warnings.append(Message(text, "not_converged"))
    return FitResult(spec, panel.as_of, panel, estimated, tables, seconds, inputs, tuple(warnings), published)


def data_warnings(
    spec: Spec, reading: Reading, fit: FitResult | SavedFit, previous: Panel | None = None
) -> list[Message]:
    """Return what looks wrong in the data, against the `previous` vintage too, and in the fit applied to them."""
    formats = format_findings(spec, reading)
    model = fit.estimate.model if isinstance(fit, FitResult) else fit.for_panel(reading.panel)
    panel = with_adjusted_values(reading.panel, model.seasonal_factors)
    found = [finding.message for finding in findings(panel, previous, forms=formats)]
    found += [*outlook_warnings(reading.panel), *expiry_warnings(panel, model.seasonal_factors)]
    try:
        cells = fit.tables["panel"]
    except DataError as error:  # the model itself is whole, so the job goes on
        return [
            *reading.warnings,
            *found,
            Message(f"The saved fit could not be checked: {error}", error.code),
        ]
    with one_thread():
        return [
            *reading.warnings,
            *found,
            *fit_warnings(spec.model, panel, without_seasons(cells), misread_series(formats)),
        ]
