"""What a report leads with: the estimates and their bands, the date of the data, and how far to trust them."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from nowcast.analysis import JUDGEMENT_CHANGED, JUDGEMENT_OUTDATED, SHORT_TRACK_RECORD, UNBEATEN
from nowcast.data.panel import Series
from nowcast.data.transforms import default_units, order
from nowcast.errors import list_names
from nowcast.periods import parse_label
from nowcast.reports.charts.estimates import fan_chart, monthly_chart, yearly_rate_chart
from nowcast.reports.document import (
    Column,
    Headline,
    Paragraph,
    Section,
    Table,
    bar_column,
    number_column,
    omitted_rows,
)
from nowcast.reports.history_view import MAX_TARGETS, HistoryView
from nowcast.reports.inflation import second_rate, second_rate_words
from nowcast.reports.news_path import JUDGEMENT, NewsPath
from nowcast.reports.overdue import overdue_that_matter
from nowcast.reports.sections.judgement import judgement_sentence
from nowcast.reports.sections.seasonal import adjusted_sentence
from nowcast.reports.text import (
    Day,
    Number,
    Period,
    Phrase,
    Text,
    Words,
    band_words,
    between,
    count,
    decimals,
    joined,
)
from nowcast.reports.view import MAX_ROWS, ResultView, in_period, records
from nowcast.reports.wording import INFLATION, wording_of

_GROWTH_TRANSFORMS = {
    "log_diff": ", in logarithms",
    "log_diff_annualized": ", in logarithms at an annual rate",
    "pct": "",
    "pct_annualized": ", at an annual rate",
    "yoy_pct": ", on a year earlier",
}
_RECENT_PERIODS = 6
_QUANTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
_STUDENT_BANDS = 1.826  # the 90% band over the 68% band of a Student-t with 5 degrees of freedom
_MAX_BESIDE = 3  # other price indices that the headline names
_MEASURES = {
    "year_on_year": "on a year earlier",
    "month": "on the month before",
}


def dateline(view: ResultView, explained: bool = False) -> Phrase:
    """Say how recent the data are: their date, or their last period if that is long before."""
    if not view.is_stale:
        return Phrase("Data as of {}", Day(view.as_of))
    ending = Phrase("Data end in {}", Period(view.data.row_label(view.data_span[1])))
    return Phrase("{}, long before they were read on {}", ending, Day(view.as_of)) if explained else ending


def next_update(view: ResultView) -> Text:
    day = view.manifest.get("next_update")
    return Phrase("Next update due {}", Day(day)) if day and not view.is_stale else ""


def dates_paragraph(view: ResultView) -> Paragraph:
    return Paragraph(joined([dateline(view, explained=True), next_update(view)], ". "))


def heading(view: ResultView, target: str, period: str, figures: Text) -> Paragraph:
    """Return the first line of a command's report."""
    units = view.units(target) if target in view.series else "no longer in the spec"
    line = Phrase("{}, {}: {}", view.label_and_name(target), Period(period), figures)
    return Paragraph(joined([line, f"({units})" if units else ""]), "heading")


def answer_section(view: ResultView) -> Section:
    """Return the lead estimate and the table of all, as a command prints them."""
    if (lead := view.lead) is None:
        return Section(
            Paragraph(Phrase("No nowcast as of {}: {}.", Day(view.as_of), _why_none(view)), "heading")
        )
    date = dates_paragraph(view)
    estimates = view.every_estimate
    if len(view.estimates) == 1:
        first = heading(view, lead.series, lead.period, Number(lead.mean, view.places(lead.series)))
        return Section(first, date, estimates_table(view, "", estimates[:MAX_ROWS], of=len(estimates)))
    by_units: dict[str, list[Any]] = {}
    for row in estimates[:MAX_ROWS]:
        by_units.setdefault(view.units(row.series), []).append(row)
    tables = [estimates_table(view, "Estimates", rows, name_targets=True) for rows in by_units.values()]
    rest = [Paragraph(note, "note") for note in omitted_rows(len(estimates), MAX_ROWS, "nowcasts")]
    return Section(Paragraph("Nowcasts", "heading"), date, *tables, *rest)


def track_record_notes(view: ResultView) -> Section:
    """Return what a model says of its out-of-sample record, with any warning first."""
    manifest = view.fit.manifest
    notes = list(zip(manifest["track_record_notes"], manifest["track_record_codes"], strict=True))
    warnings = [note for note, code in notes if code == UNBEATEN]
    text = " ".join([*warnings, *(note for note, code in notes if code != UNBEATEN)])
    return Section(Paragraph(text, "warning" if warnings else "notice") if text else None)


def alerts(view: ResultView) -> list[Text]:
    """Return what a reader of the page or the workbook must know before trusting the estimate."""
    found: list[Text] = []
    if view.is_stale:
        found.append(Phrase("{}.", dateline(view, explained=True)))
    fit = view.fit.manifest
    notes = zip(fit["track_record_notes"], fit["track_record_codes"], strict=True)
    found += [note for note, code in notes if code == UNBEATEN]
    if SHORT_TRACK_RECORD in fit["track_record_codes"]:
        whose = "The" if len(view.data.targets) == 1 else "At least one target's"
        found.append(f"{whose} history is too short for a track record, so the bands are untested.")
    on_judgement = (JUDGEMENT_OUTDATED, JUDGEMENT_CHANGED)
    found += [warning.splitlines()[0] for warning in view.result.warnings if warning.code in on_judgement]
    if not fit["converged"]:
        found.append("Estimation did not converge. Treat these figures with care.")
    if view.manifest.get("fell_back"):
        found.append(Phrase("Re-estimation failed, so the model of {} is still in use.", Day(view.fit.as_of)))
    if overdue := overdue_that_matter(view):
        found.append(f"New data are overdue for {list_names(list(map(view.label, overdue)), 3)}.")
    return found


def page_headline(view: HistoryView) -> Headline:
    if (lead := view.lead) is None:
        sentence = (
            f"{_why_none(view).capitalize()}, so there is no nowcast, and this page describes the model."
        )
        if len(view.explained_shares):
            sentence += f" It explains {view.explained_shares.mean():.0%} of the average series' variance."
        return Headline(f"A model of {count(len(view.fitted_series), 'series')}", sentence)
    target, places = lead.series, view.places(lead.series)
    sentences: list[Text] = [
        _point_estimate(view.series[target], lead, places),
        judgement_sentence(view, lead),
        Phrase(
            "The odds are about two in three that the outcome lies between {} and {}.",
            Number(lead.q16, places),
            Number(lead.q84, places),
        ),
    ]
    sentences += [adjusted_sentence(view, lead), *_inflation_sentences(view, lead)]
    if path := view.lead_path:
        sentences.append(move_sentence(path, path.last_week))
    for row in view.before_lead(target):
        template = "For {}, which is not yet published, the estimate is {}."
        sentences.append(Phrase(template, Period(row.period), Number(row.mean, places)))
    figures: list[tuple[Text, Text, Text]] = [("90% band", between(lead.q05, lead.q95, places), "")]
    if rate := second_rate(view, lead):
        figures.append((rate.name.capitalize(), Phrase("{}%", rate.value), rate.band))
    else:  # there is no room for both, and the sentences have this band
        figures.insert(0, ("68% band", between(lead.q16, lead.q84, places), ""))
    if _sign_matters(view, target):
        figures.append(("Chance of a negative value", chance_negative(lead), ""))
    figures += _change_in_the_year(view, lead)
    subject = Phrase("{}, {}", view.label(target), Period(lead.period))
    beside = next((_following(view, row) for row in view.after_lead(target)), None)
    return Headline(
        subject, joined(sentences), Number(lead.mean, places), view.units(target), figures, beside
    )


def _inflation_sentences(view: ResultView, lead: Any) -> list[Text]:
    """Give the lead's second rate, and a few other price indices' rates for its period."""
    if not (rate := second_rate(view, lead)):
        return []
    sentences: list[Text] = [Phrase("The {} is put at {}%.", rate.name, rate.value)]
    others = [
        Phrase("{} {} ({}%)", view.label(target), Number(row.mean, view.places(target)), other.value)
        for target, rows in view.estimates.items()
        if target != lead.series and view.units(target) == view.units(lead.series)
        for row in in_period(rows, lead.period)
        if (other := second_rate(view, row)) and other.name == rate.name
    ]
    if 0 < len(others) <= _MAX_BESIDE:
        sentences.append(
            Phrase("The other estimates, with their {}s, are: {}.", rate.name, joined(others, ", "))
        )
    return sentences


def _following(view: ResultView, estimate: Any) -> Headline:
    places = view.places(estimate.series)
    remarks = [band_words(estimate, places), second_rate_words(view, estimate)]
    if added := round(estimate.mean - estimate.model_mean, places):
        model = Number(estimate.model_mean, places)
        remarks.append(Phrase("model {}, judgement {}", model, Number(added, places, signed=True)))
    return Headline(Period(estimate.period), joined(remarks, "; "), Number(estimate.mean, places))


def _why_none(view: ResultView) -> str:
    return "every target is published through the horizon" if view.data.targets else "the spec has no target"


def _change_in_the_year(view: ResultView, lead: Any) -> list[tuple[Text, Text, Text]]:
    """Return growth or inflation in the year that holds the estimate's period, unless the period is that year."""
    end, span = parse_label(lead.period)
    for row in yearly_rows(view, lead.series):
        if span < 12 and row.measure == "year" and parse_label(row.period)[0] >= end:
            name = Phrase(view.wording(lead.series).year, Period(row.period, short=True))
            return [(name, Phrase("{}%", Number(row.mean, 2)), band_words(row, 2))]
    return []


def _point_estimate(series: Series, lead: Any, places: int) -> Phrase:
    source = "The model points" if lead.mean == lead.model_mean else "The model and judgement point"
    size: Text = Phrase("rise of {}" if lead.mean >= 0 else "fall of {}", Number(abs(lead.mean), places))
    basis = ""
    if series.transform in _GROWTH_TRANSFORMS and series.units == default_units(series.transform):
        size, basis = Phrase("{}%", size), _GROWTH_TRANSFORMS[series.transform]
        if wording_of(series) is INFLATION:
            rate = Number(lead.mean, places)
            return Phrase(
                "{} to inflation of {}% in {}{}.",
                source,
                rate,
                Period(lead.period),
                basis or f", on the {'month' if series.span == 1 else 'period'} before",
            )
    elif series.transform != "diff":
        size = Phrase("value of {}", Number(lead.mean, places))
    return Phrase("{} to a {} in {}{}.", source, size, Period(lead.period), basis)


def move_sentence(path: NewsPath, first: int = 0) -> Phrase:
    """Say how the estimate has moved from this step on, and what pushed it most each way."""
    places = path.view.places(path.target)
    old, new, since = path.values[first], path.values[-1], Day(path.days[first])
    if round(old, places) == round(new, places) or not round(new - old, places):
        return Phrase("The estimate is little changed since {}.", since)
    news, others = path.category_impacts(first), path.other_causes(first)
    names = [*(f"news on {name}" for name in news.index), *(cause.name.lower() for cause in others)]
    parts = np.array([*news, *(cause.moves.sum() for cause in others)])
    main, against = np.argmax(parts * (new - old)), np.argmin(parts * (new - old))
    pushes = [Phrase("{} ({})", names[at], Number(parts[at], places, signed=True)) for at in (main, against)]
    if parts[against] * (new - old) >= 0 or not round(parts[against], places):
        del pushes[1]
    way, other_way = ("up", "down") if new > old else ("down", "up")
    return Phrase(
        "The estimate is {} from {} on {}. The largest push {} came from {}.",
        way,
        Number(old, places),
        since,
        way,
        joined(pushes, f", and the largest push {other_way} from "),
    )


def estimates_table(
    view: ResultView, title: str, rows: Sequence[Any], name_targets: bool = False, of: int = 0
) -> Table:
    """Return rows of the nowcasts table, out of `of`. What all of them share is said once, in the title."""
    periods, units = [Period(row.period) for row in rows], [view.units(row.series) for row in rows]
    places = [view.places(row.series) for row in rows]
    shared: list[Text] = []
    if name_targets:
        columns = [Column("Target", [view.label(row.series) for row in rows], left=True)]
    else:
        kinds = Column("", [row.kind for row in rows], left=True, annotation="below")
        columns = [Column("Period", periods, left=True), kinds]
    for header, texts in (("Period", periods), ("Units", units)):
        if len(set(map(str, texts))) == 1:
            shared.append(texts[0])
        elif name_targets:
            columns.append(Column(header, texts, left=True, annotation="below"))
    keys = len(columns)
    columns += _judgement_columns(rows, places)
    columns.append(
        Column("Estimate", [Number(row.mean, digits) for row, digits in zip(rows, places, strict=True)])
    )
    if any(levels := [_level(view, row) for row in rows]):
        columns.append(Column("Level", levels, annotation="below"))
    second_rates = _second_rate_columns(view, rows)
    columns += _band_columns(rows, places, both_in_terminal=not (name_targets or second_rates))
    columns += second_rates
    if any(chances := [chance_negative(row) if _sign_matters(view, row.series) else "" for row in rows]):
        columns.append(Column("Chance below zero", chances, html_only=True))
    caption = Phrase("{} ({})", title, joined(shared, "; ")) if title and any(shared) else title
    notes = omitted_rows(of, len(rows), "nowcasts")
    return Table(
        caption, columns, notes, keys=keys, wide=name_targets or bool(second_rates), stacked=name_targets
    )


def _judgement_columns(rows: Sequence[Any], places: Sequence[int]) -> list[Column]:
    """Return the model's own figures and what judgement adds to them, if it adds anything."""
    pairs = [(getattr(row, "model_mean", row.mean), row.mean) for row in rows]
    if all(model == mean for model, mean in pairs):
        return []
    cells = [
        (Number(model, digits), Number(mean - model, digits, signed=True))
        for (model, mean), digits in zip(pairs, places, strict=True)
    ]
    models, additions = zip(*cells, strict=True)
    return [Column("Model", models), Column(JUDGEMENT, additions)]


def _level(view: ResultView, row: Any) -> Text:
    """A file of rates gives no level, and a series in levels needs none."""
    if view.series[row.series].transform == "level" or not np.isfinite(row.level):
        return ""
    return Words(Number(row.level).plain, f"level {Number(row.level)}")


def _band_columns(rows: Sequence[Any], places: Sequence[int], both_in_terminal: bool) -> list[Column]:
    narrow = [between(row.q16, row.q84, digits) for row, digits in zip(rows, places, strict=True)]
    broad = [between(row.q05, row.q95, digits) for row, digits in zip(rows, places, strict=True)]
    return [
        Column("68% band", narrow, optional=True, html_only=not both_in_terminal),
        Column("90% band", broad),
    ]


def _second_rate_columns(view: ResultView, rows: Sequence[Any]) -> list[Column]:
    rates = [second_rate(view, row) for row in rows]
    return [
        Column(
            f"{name.capitalize()} (%)", [rate.value if rate and rate.name == name else "" for rate in rates]
        )
        for name in dict.fromkeys(rate.name for rate in rates if rate)
    ]


def _sign_matters(view: ResultView, target: str) -> bool:
    """Prices often fall for a month, which is no deflation, and a level such as unemployment is never negative."""
    if view.wording(target) is INFLATION:
        return False
    return bool(order(view.series[target].transform) or (view.published(target) <= 0).any())


def chance_negative(estimate: Any) -> str:
    """Interpolate the stored quantiles, linearly in the scores of a normal, or of a Student-t if they are its.

    That is exact for either density.
    """
    cdf, inverse = NormalDist().cdf, NormalDist().inv_cdf
    if np.isclose(
        estimate.q95 - estimate.q05, _STUDENT_BANDS * (estimate.q84 - estimate.q16), rtol=0.01, atol=0
    ):
        from scipy.special import stdtr, stdtrit

        cdf, inverse = partial(stdtr, 5), partial(stdtrit, 5)
    points = [(getattr(estimate, name), inverse(share)) for name, share in _QUANTILES.items()]
    above = min(max(sum(value < 0 for value, _ in points), 1), len(points) - 1)
    (low, low_score), (high, high_score) = points[above - 1 : above + 1]
    slope = (high_score - low_score) / (high - low) if high > low else None
    chance = cdf(low_score - low * slope) if slope else float(low < 0)
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def yearly_rows(view: ResultView, target: str) -> list[Any]:
    """Return the outlook for the target's years, and for its periods on a year earlier unless those are years too."""
    measures = ("year",) if view.series[target].span == 12 else ("year", "year_on_year")
    return [row for row in records(view.rows("outlook", target)) if row.measure in measures]


def growth_table(
    view: ResultView, title: str, rows: Sequence[Any], name_targets: bool = False
) -> Table | None:
    """Return rows of the outlook table."""
    periods = [Period(row.period) for row in rows]
    measures = [
        view.wording(row.series).year_measure if row.measure == "year" else _MEASURES[row.measure]
        for row in rows
    ]
    names = Column("Period", periods, left=True)
    details: Sequence[Text] = measures
    if name_targets:
        names = Column("Target", [view.label(row.series) for row in rows], left=True)
        details = [joined(pair, ", ") for pair in zip(periods, measures, strict=True)]
    columns = [
        names,
        Column("", details, left=True, annotation="below"),
        *_judgement_columns(rows, [2] * len(rows)),
        number_column("Estimate", (row.mean for row in rows), 2),
        *_band_columns(rows, [2] * len(rows), both_in_terminal=False),
    ]
    notes = ["The bands do not allow for revisions to published figures."]
    return Table(title, columns, notes, keys=2, wide=name_targets) if rows else None


def growth_section(view: ResultView) -> Section:
    """Return the growth around the lead period: in its year and later ones, on a year earlier, and by month."""
    if (lead := view.lead) is None:
        return Section()
    end, span = parse_label(lead.period)

    def is_near(row: Any) -> bool:
        month = parse_label(row.period)[0]
        if row.measure == "year":
            return month > end - 12
        if row.measure == "month":
            return end - min(span, 3) < month <= end
        return row.measure == "year_on_year" and month == end and span < 12

    rows = list(filter(is_near, records(view.rows("outlook", lead.series))))
    title = view.wording(lead.series).title.format(view.label(lead.series))
    return Section(growth_table(view, f"{title} (%)", rows))


def averaging(view: ResultView, name: str, month: int) -> str:
    """Say if a published change is an average over a gap."""
    periods = view.periods_averaged(name).get(month)
    return f"average of {periods} {'months' if view.series[name].span == 1 else 'periods'}" if periods else ""


def recent_values_section(view: ResultView) -> Section:
    """Return the first target's last published values and its estimates, with bars."""
    if (lead := view.lead) is None:
        return Section()
    series, published = view.series[lead.series], view.published(lead.series).tail(_RECENT_PERIODS)
    points = [
        (series.period_label(month), averaging(view, series.name, month), value, False)
        for month, value in zip(published.index, published, strict=True)
    ]
    points += [(row.period, row.kind, row.mean, True) for row in view.from_lead(lead.series, _RECENT_PERIODS)]
    periods, kinds, values, estimated = zip(*sorted(points), strict=True)
    places = decimals(max(map(abs, values)))
    columns = [
        Column("", [Period(period) for period in periods], left=True),
        number_column("", values, places),
        bar_column(values, places, estimated),
        Column("", kinds, left=True),
    ]
    return Section(Table(f"Recent path of {view.label(lead.series)}", columns))


def outlook_section(view: ResultView) -> Section:
    """Return every estimate, for the page. The first target's fan chart is in the page's summary."""
    if not (targets := list(view.estimates)):
        return Section()
    lead = "The bands do not allow for errors of a kind that the estimation sample has not shown."
    if len(targets) > MAX_TARGETS:
        lead += f" Charts are drawn for the first {MAX_TARGETS} of the {len(targets)} targets."
    several = len(targets) > 1
    years = [row for target in targets for row in yearly_rows(view, target)]
    changes = {view.wording(row.series).change for row in years}
    tables = [
        estimates_table(view, "Estimates", view.every_estimate, several),
        growth_table(view, f"Yearly {' and '.join(sorted(changes))} (%)", years, several),
    ]
    charts = [
        *(yearly_rate_chart(view, target) for target in targets[:MAX_TARGETS]),
        *(fan_chart(view, target) for target in targets[1:MAX_TARGETS]),
        monthly_chart(view, targets[0]),
    ]
    if not several:
        return Section(*tables, *charts, title="Outlook", lead=lead)
    overview = estimates_table(view, "All targets", [view.lead_of(target) for target in targets], several)
    every_period = Section(*tables, title="Every period of every target")
    return Section(overview, *charts, title="Outlook", lead=lead, folded=[every_period])
