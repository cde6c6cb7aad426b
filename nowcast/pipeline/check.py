"""What was read, what is missing, and what looks wrong."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import Integers
from nowcast.checks.findings import Finding
from nowcast.checks.format_detection import format_findings
from nowcast.checks.panel_checks import findings
from nowcast.checks.remedies import outlier_remedy
from nowcast.data.calendar import Calendar, next_period_end
from nowcast.data.dataset import Dataset, Reading
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel, Series
from nowcast.errors import Message, NowcastError, SpecError
from nowcast.periods import SPANS, month_of
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.comparison import comparison_tables
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.results import Result, TableAttribute
from nowcast.reading.days import to_date as date_of_day
from nowcast.seasonal.estimation import estimate_factors
from nowcast.seasonal.factors import with_adjusted_values
from nowcast.seasonal.tables import remaining_seasonality, seasonal_tables
from nowcast.spec.identities import parse_identities
from nowcast.spec.spec import Spec
from nowcast.store.output import OutputFolder


@dataclass(frozen=True, eq=False)
class CheckResult(Result):
    spec: Spec = field(repr=False)
    data: Panel = field(repr=False)
    compared_with: date | None  # the vintage before, if there is one
    tables: dict[str, pd.DataFrame] = field(repr=False)
    findings: tuple[Finding, ...]
    inputs: dict[str, str] = field(repr=False)
    warnings: tuple[Message, ...]

    kind = "check"
    json_tables = ("series", "findings", "seasonal_adjustment")

    series = TableAttribute()

    @property
    def findings_table(self) -> pd.DataFrame:
        return self.tables["findings"]

    def facts(self) -> dict[str, Any]:
        return {"as_of": self.data.as_of, "compared_with": self.compared_with}


def check(spec: SpecLike, as_of: DateLike | None = None) -> CheckResult:
    """Describe and check what was known on `as_of`, by default every value. Nothing is written."""
    spec = to_spec(spec)
    dataset = Dataset(spec)
    reading = dataset.reading(to_date(as_of))
    panel, warnings = reading.panel, reading.warnings
    try:
        previous = _previous(dataset, panel, reading.inputs, as_of is None)
    except NowcastError as error:
        previous = None
        cause = str(error).partition("\n")[0]
        warnings += (Message(f"Could not compare with the vintage before: {cause}", error.code),)
    if spec.judgement:
        from nowcast.pipeline.judgement import check_judgement  # loads numba

        warnings += tuple(check_judgement(reading.published))
    if spec.identities:
        from nowcast.estimators.identities import fit_identities  # loads numba

        warnings += fit_identities(parse_identities(spec), panel, set(panel.names))[2]
    warnings += tuple(comparison_tables(spec, panel)[1])
    try:
        factors, adjusting = estimate_factors(panel)
    except SpecError as error:  # the rest of the check needs no extra
        if error.code != "missing_extra":
            raise
        factors, adjusting = (), [Message(str(error), error.code)]
    adjustment = seasonal_tables(panel, factors)
    warnings += (*adjusting, *remaining_seasonality(adjustment))
    forms = format_findings(spec, reading)
    found = tuple(findings(with_adjusted_values(panel, factors), previous, thorough=True, forms=forms))
    found = tuple(
        finding.advising(outlier_remedy(spec.model)) if finding.kind == "outliers" else finding
        for finding in found
    )
    return CheckResult(
        spec=spec,
        data=panel,
        compared_with=previous.as_of if previous else None,
        tables={
            "series": _series_table(reading, learn_calendar(dataset, reading.published)),
            "findings": _findings_table(found),
            **adjustment,
        },
        findings=found,
        inputs=reading.inputs,
        warnings=(*warnings, *(finding.message for finding in found)),
    )


def _findings_table(found: tuple[Finding, ...]) -> pd.DataFrame:
    rows = [
        (finding.kind, finding.severity, *detail) for finding in found for detail in finding.details.items()
    ]
    return pd.DataFrame(rows, columns=["kind", "severity", "series", "detail"], dtype=str)


def _previous(dataset: Dataset, panel: Panel, inputs: dict[str, str], newest: bool) -> Panel | None:
    """Return the vintage before. Of `latest` files, only the daily job keeps one."""
    if dataset.has_latest and newest:
        for run in OutputFolder(dataset.spec.output_folder).runs():
            if run.inputs != inputs:
                return run.data
    dates = [day for day in dataset.vintage_dates() if day <= panel.as_of]
    return dataset.panel(dates[-2]) if len(dates) > 1 else None


def _series_table(reading: Reading, calendar: Calendar) -> pd.DataFrame:
    """The model's series come first, then those that only formulas use, which have no transform."""
    published = reading.published
    rows = [_describe(series, reading.observed[series.name], calendar) for series in reading.panel.series]
    for name, observed in published.every.items():
        if name not in reading.observed:
            label, year_end = observed.column.label or name, published.selection.of(name).year_end or 12
            lag = published.lags.get(name, "0m")
            series = Series(name, observed.frequency, "", label=label, publication_lag=lag, year_end=year_end)
            series = replace(series, known_ahead=name in published.known_ahead)
            rows.append(_describe(series, observed, calendar))
    formulas = {name: formula.text for name, formula in published.selection.formulas.items()}
    return pd.DataFrame([row | {"formula": formulas.get(row["series"], "")} for row in rows])


def _describe(series: Series, observations: Observations, calendar: Calendar) -> dict[str, Any]:
    """Describe the values as published, those before the sample's start included."""
    column, span = observations.column, SPANS[series.frequency]
    months = np.unique(observations.months)
    row: dict[str, Any] = {
        "series": series.name,
        "label": series.label,
        "source": column.file,
        "frequency": series.frequency,
        "transform": series.transform,
        "given_as": series.given_as,
        "publication_lag": delay.lag
        if (delay := calendar.delays.get(series.name))
        else series.publication_lag,
        "observations": len(column.values),
        "gaps": _gaps(series, months),
        **dict.fromkeys(["first", "last", "next_period", "next_release"]),
        "last_value": np.nan,
    }
    if not len(months):
        return row
    following = next_period_end(series, observations)
    if span:
        labels = [series.period_label(month) for month in (months[0], months[-1], month_of(following))]
    else:
        labels = [str(day) for day in (date_of_day(column.days[0]), date_of_day(column.days[-1]), following)]
    periods = dict(zip(("first", "last", "next_period"), labels, strict=True))
    due = None if series.known_ahead else calendar.due(series, following).day
    return row | periods | {"next_release": due, "last_value": column.values[-1]}


def _gaps(series: Series, months: Integers) -> int:
    """Count the periods that lack a value and should have one."""
    if not len(months):
        return 0
    lacking = np.setdiff1d(np.arange(months[0], months[-1], series.span), months)
    lacking = lacking[~np.isin(lacking % 12 + 1, series.joined_months[:-1])]
    return int(((lacking > series.quarterly_until) | ((lacking - series.quarterly_until) % 3 == 0)).sum())
