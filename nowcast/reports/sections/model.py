"""The model: what it is, how it was estimated, how well it fits, and how many factors the data support."""

import numpy as np
import pandas as pd

from nowcast.periods import period_label
from nowcast.reports.charts import model as charts
from nowcast.reports.charts.estimates import fit_chart
from nowcast.reports.charts.style import BLANK, shade_width, shades
from nowcast.reports.document import Coloured, Column, Facts, Paragraph, Section, Table, number_column
from nowcast.reports.history_view import HistoryView
from nowcast.reports.text import Day, Number, Period, Phrase, Text, Words, count, joined
from nowcast.reports.view import ResultView

_FITS_SHOWN = 2  # of the targets, or with none, of the series that fit best
_EXTREMES = 3  # of the series that fit best, and worst
_CRITERIA = {  # each one's header and format
    "ic1": ("IC1", ".4f"),
    "ic2": ("IC2", ".4f"),
    "ic3": ("IC3", ".4f"),
    "eigenvalue_ratio": ("Eigenvalue ratio", ".2f"),
    "variance_share": ("Variance", ".1%"),
    "cumulative_share": ("Cumulative", ".1%"),
    "aic": ("AIC", ".4f"),
    "bic": ("BIC", ".4f"),
    "hq": ("HQ", ".4f"),
}


def model_facts(view: ResultView) -> list[tuple[str, list[Text]]]:
    fit = view.fit.manifest
    iterations = count(fit["iterations"], "iteration")
    outcome: Text = f"converged in {iterations}" if fit["iterations"] > 1 else "no iteration needed"
    if not fit["converged"]:
        outcome = Phrase("{} in {}", Words("DID NOT CONVERGE", "did not converge"), iterations)
    sample = Phrase("{} to {}", *(Period(view.data.row_label(month)) for month in view.data_span))
    if view.data.excluded:
        spans = (
            joined((Period(period_label(month, 1)) for month in span), " to ") for span in view.data.excluded
        )
        sample = Phrase("{}, estimated without {}", sample, joined(spans, ", "))
    likelihood = np.nan if fit["loglikelihood"] is None else fit["loglikelihood"]
    facts = [
        ("Model", fit["model"]),
        ("Estimator", Phrase("{}; {}", fit["spec"]["model"]["estimator"], outcome)),
        ("Advice", estimator_advice(view)),
        ("Estimated on", Phrase("data as of {}", Day(view.fit.as_of))),
        ("Data", sample),
        ("Log-likelihood", Number(likelihood, 2)),
    ]
    return [(name, [text]) for name, text in facts if text]


def estimator_advice(view: ResultView) -> str:
    if not (view.manifest.get("default_estimator") and view.data.targets):
        return ""
    return (
        'The spec names no estimator, so it gets em. "estimator: auto" is the better choice: it is usually more '
        'accurate, and reports its out-of-sample errors. To keep em without this advice, write "estimator: em".'
    )


def model_section(view: ResultView) -> Section:
    """Return the facts of a new fit. Its notes on the track record stand under the estimate."""
    fit = view.fit.manifest
    notes = [note for note in fit["notes"] if note not in fit["track_record_notes"]]
    facts = Facts([*model_facts(view), ("Time taken", [f"{fit['seconds']:.2f} s"])])
    return Section(facts, *map(Paragraph, notes))


def best_and_worst_section(view: ResultView) -> Section:
    shares = view.explained_shares
    best = shares.iloc[: min(_EXTREMES, (len(shares) + 1) // 2)]
    worst = shares.iloc[len(best) :].iloc[::-1].head(_EXTREMES)
    sides = [
        (side if place == 0 else "")
        for side, chosen in (("best", best), ("worst", worst))
        for place in range(len(chosen))
    ]
    columns = [
        Column("", sides, left=True),
        Column("", [view.label_and_name(name) for name in (*best.index, *worst.index)], left=True),
        number_column("", [*best, *worst], 2),
    ]
    return Section(
        Table("Share of each series' variance that the model explains", columns, keys=2) if sides else None
    )


def factors_section(view: ResultView) -> Section:
    if not (factors := charts.factor_charts(view)):
        return Section()
    lead = (
        "The factors are the movements that many series share. Shading is one standard deviation either side."
    )
    if (total := view.table("factors")["factor"].nunique()) > len(factors):
        lead += f" The first {len(factors)} of {total} are drawn."
    return Section(*factors, title="Factors", lead=lead)


def loadings_section(view: ResultView) -> Section:
    return Section(*charts.loading_charts(view), title="Loadings")


def estimation_section(view: HistoryView) -> Section:
    names = view.charted_targets or list(view.explained_shares.index[:_FITS_SHOWN])
    fits = [chart for name in names if (chart := fit_chart(view, name))]
    return Section(
        *fits[:_FITS_SHOWN],
        charts.convergence_chart(view),
        charts.trace_chart(view),
        charts.penalty_chart(view),
        *charts.volatility_charts(view),
        charts.scree_chart(view.earlier.selection) if view.earlier.selection else None,
        title="Fit and estimation",
        folded=[Section(*fits[_FITS_SHOWN:], title="Fit of the other targets")],
    )


def about_section(view: HistoryView) -> Section:
    overdue = view.manifest.get("overdue")
    remarks = [
        ("Notes", [" ".join(note.splitlines()) for note in view.fit.manifest["notes"]]),
        ("Overdue", [", ".join(map(view.label, overdue))] if overdue else []),
        ("Warnings", view.warnings),
    ]
    facts = Facts([*model_facts(view), *((name, texts) for name, texts in remarks if texts)])
    every_series = Section(_series_table(view), title=f"All {len(view.fitted_series)} series")
    return Section(facts, title="About the model", folded=[every_series])


def _series_table(view: ResultView) -> Table:
    names, details, latest = [series.name for series in view.series_by_group], [], []
    for series in view.series_by_group:
        name = "" if series.name == view.label(series.name) else series.name
        details.append(joined([name, series.group, series.units], "; "))
        months = view.published(series.name).index
        latest.append(series.period_label(months[-1]) if len(months) else "")
    autocorrelations = view.diagnostic("autocorrelation").reindex(names)
    columns = [
        Column("Series", [view.label(name) for name in names], left=True),
        Column("", details, annotation="below"),
        Column("Latest", latest),
        number_column("R²", view.explained_shares.reindex(names), 2),
        number_column("Residual auto\N{SOFT HYPHEN}correlation", autocorrelations, 2, optional=True),
    ]
    loadings = view.loadings.to_numpy(float)
    places = 2 if shade_width(loadings) >= 0.1 else 3
    for factor, values, tints in zip(view.loadings.columns, loadings.T, shades(loadings).T, strict=True):
        cells = [
            "" if shade == BLANK else Coloured(Number(value, places), shade=shade)
            for value, shade in zip(values, tints, strict=True)
        ]
        columns.append(Column(factor.replace("factor_", "Factor "), cells))
    note = "R² is the share of variance that the model explains."
    return Table(
        "", columns, [f"{note} The last columns are loadings." if loadings.size else note], stacked=True
    )


def criteria_section(view: ResultView) -> Section:
    """Return the information criteria of `nowcast select`."""
    manifest = view.manifest

    def table(title: Text, criteria: pd.DataFrame, key: str) -> Table:
        columns = [Column(key.capitalize(), [str(size) for size in criteria[key]])]
        for name, (header, layout) in _CRITERIA.items():
            if name in criteria:
                marks = np.where(criteria[key] == manifest["choices"].get(name), "*", "")
                cells = [f"{mark}{value:{layout}}" for mark, value in zip(marks, criteria[name], strict=True)]
                columns.append(Column(header, cells))
        return Table(title, columns)

    sample = f"{manifest['series_count']:,} series over {manifest['period_count']:,} periods"
    return Section(
        table(
            Phrase("Factors in {}, as of {}", sample, Day(view.result.as_of)),
            view.table("criteria"),
            "factors",
        ),
        table(f"VAR order for {count(manifest['factors'], 'factor')}", view.table("lags"), "lags"),
        Paragraph("* marks each criterion's choice.", "note"),
        *map(Paragraph, manifest["notes"]),
    )


def advice_section(view: ResultView) -> Section:
    """Return the lines to paste into the spec."""
    lines = ("model:", f"  factors: {view.manifest['factors']}", f"  lags: {view.manifest['lags']}")
    return Section(*(Paragraph(line, "verbatim") for line in lines), title="For the spec, by IC2 and BIC:")
