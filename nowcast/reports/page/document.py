"""The page: which sections it has, and its HTML."""

import re
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import count

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from nowcast.reports.page import makeup, model_charts, tables
from nowcast.reports.page.board import MAX_COMPONENTS, MIN_DRAWN, board, coming_table
from nowcast.reports.page.canvas import Chart, export, inline_svg, styled
from nowcast.reports.page.colours import SHADES
from nowcast.reports.page.contents import MAX_TARGETS, Contents, Study
from nowcast.reports.page.estimation_charts import estimation_charts, scree_chart
from nowcast.reports.page.headline import alerts, dateline, headline, standing
from nowcast.reports.page.moves import Moves, forecast_moves, target_moves
from nowcast.reports.page.outlook import growth_table, monthly_chart
from nowcast.reports.page.published import Past
from nowcast.reports.page.record import MAX_PAST, past_chart, past_table, track_record
from nowcast.reports.page.steps import Step
from nowcast.reports.page.tables import Table
from nowcast.reports.page.target_charts import fan_chart, fit_chart, path_chart
from nowcast.reports.page.wording import long_date, period_name
from nowcast.reports.text import printable
from nowcast.version import __version__

FITS_SHOWN = 2  # of the targets, or with none, of the series that fit best
MAX_PERIODS = 3  # whose components are listed


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    lead: str
    parts: list[Chart | Table]
    folded: list["Section"] = field(default_factory=list)  # each opens on a click


@dataclass(frozen=True, eq=False)
class Page:
    html: str
    charts: list[Chart]

    def files(self, kind: str) -> dict[str, bytes]:
        """Return each chart as a PNG or SVG file, under a name that is safe and its own."""
        found: dict[str, bytes] = {}
        with styled():
            for chart in self.charts:
                stem = re.sub(r"[^a-z0-9-]+", "_", chart.name.lower())[:100].strip("_")
                names = (f"{stem}{f'_{repeat}' * (repeat > 1)}.{kind}" for repeat in count(1))
                found[next(name for name in names if name not in found)] = export(chart, kind)
        return found


def build_page(
    contents: Contents, steps: list[Step], past: Past | None, selection: Study | None, backtest: Study | None
) -> Page:
    targets = (contents.nowcast_targets or list(contents.targets))[:MAX_TARGETS]
    moves = [one for target in targets for one in target_moves(contents, steps, target)]
    own = [one for one in moves if one.target == targets[0]]
    ahead = forecast_moves(contents, steps, targets[0]) if own and own[0].current else []
    with styled():
        first = Section("", "", board(contents, [*own[:1], *ahead, *own[1:]], past))
        body = [
            _news(contents, moves, ahead),
            _components(contents, own),
            *_estimates(contents),
            _record(contents, past, backtest),
        ]
        appendix = [
            Section("Data", "", [model_charts.edge_chart(contents), *model_charts.explained_chart(contents)]),
            _factors(contents),
            Section("Loadings", "", [*model_charts.loading_charts(contents)]),
            _estimation(contents, targets, selection),
        ]
        body, appendix = ([one for one in some if one.parts or one.lead] for some in (body, appendix))
        html = _render(contents, own, first, body, appendix)
    sections = (one for section in (first, *body, *appendix) for one in (section, *section.folded))
    return Page(html, [part for section in sections for part in section.parts if isinstance(part, Chart)])


def _news(contents: Contents, moves: list[Moves], ahead: list[Moves]) -> Section:
    heading = "Why the estimate moved"
    if not moves:
        lead = "No earlier estimate is stored yet. `nowcast run` or `nowcast news` adds its path and the releases."
        return Section(heading, lead * bool(contents.nowcast_targets), [])

    def section(one: Moves) -> Section:
        title, wide = f"{contents.series[one.target].label}, {period_name(one.period)}", one is moves[0]
        chart, causes = path_chart(contents, one, wide), tables.causes_table(contents, one, wide)
        return Section(title, "", [chart, causes, *tables.releases_table(contents, one)])

    lead = "Only the part of a release that the model did not expect moves the estimate."
    if not moves[0].current:
        lead += f" The stored news, to {long_date(moves[0].days[-1])}, ends on other data than the estimate above."
    return Section(heading, lead, section(moves[0]).parts, [section(one) for one in (*ahead, *moves[1:])])


def _components(contents: Contents, moves: list[Moves]) -> Section:
    estimates = [row for target in contents.nowcast_targets[:1] for row in contents.estimates(target)]
    estimates = [  # but for the one that the board has in full
        row
        for row in estimates
        if row is not contents.lead(row.series)
        or len(contents.rows("components", row.series, row.period)) > MAX_COMPONENTS
    ]
    parts = [
        *(part for one in moves[:1] for part in makeup.component_path(contents, one)),
        *(table for row in estimates[-MAX_PERIODS:] for table in makeup.components_table(contents, row)),
    ]
    return Section("Components", "", parts)


def _estimates(contents: Contents) -> list[Section]:
    """Return the sections that need a nowcast. The first target's fan chart is on the board."""
    if not (targets := contents.nowcast_targets):
        return []
    lead = "The bands leave out the risk that the model is wrong in ways that the past has not shown."
    if len(targets) > MAX_TARGETS:
        lead += f" Charts are drawn for the first {MAX_TARGETS} of the {len(targets)} targets."
    estimates = [row for target in targets for row in contents.estimates(target)]
    every: list[Chart | Table] = [
        tables.estimates_table(contents, "Estimates", estimates, wide=len(targets) > 1),
        *growth_table(contents, targets),
    ]
    charts = [
        *(fan_chart(contents, one) for one in targets[1:MAX_TARGETS]),
        *monthly_chart(contents, targets[0]),
    ]
    outlook = Section("Outlook", lead, [*every, *charts])
    if len(targets) > 1:
        overview = tables.estimates_table(
            contents, "All targets", list(map(contents.lead, targets)), wide=True
        )
        outlook = Section(
            "Outlook", lead, [overview, *charts], [Section("Every period of every target", "", every)]
        )
    behind = makeup.series_tables(contents, contents.lead(targets[0]))
    meaning = (
        "What each series adds by lying above or below its own average. "
        "That follows the model's weights, not the series' share in the target."
    )
    return [
        outlook,
        Section("Contributions", meaning * bool(behind), [*behind]),
        Section("Coming releases", "", [*coming_table(contents)]),
    ]


def _record(contents: Contents, past: Past | None, backtest: Study | None) -> Section:
    lead, parts = track_record(contents, backtest)
    if past and len(past.rows) >= MIN_DRAWN:  # else the board has the table
        whole = [past_chart(contents, past, whole=True)] if not parts and len(past.rows) > MAX_PAST else []
        parts = [past_table(contents, past), *whole, *parts]
    return Section("Track record", lead, parts)


def _factors(contents: Contents) -> Section:
    charts = model_charts.factor_charts(contents)
    lead = (
        "The factors are the movements that many series share. Shading is one standard deviation either side."
    )
    if (total := contents.tables["factors"]["factor"].nunique()) > len(charts):
        lead += f" The first {len(charts)} of {total} are drawn."
    return Section("Factors", lead * bool(charts), [*charts])


def _estimation(contents: Contents, targets: list[str], selection: Study | None) -> Section:
    best = contents.tables["diagnostics"].nlargest(FITS_SHOWN, "r2")["series"].tolist()
    fits = [fit_chart(contents, name) for name in targets or best if len(contents.observed(name))]
    parts = [
        *fits[:FITS_SHOWN],
        *estimation_charts(contents),
        *([scree_chart(selection)] if selection else []),
    ]
    folded = [Section("Fit of the other targets", "", [*fits[FITS_SHOWN:]])] if fits[FITS_SHOWN:] else []
    return Section("Fit and estimation", "", [*parts], folded)


def _render(
    contents: Contents, moves: list[Moves], first: Section, body: list[Section], appendix: list[Section]
) -> str:
    def plain(value: object) -> object:
        return value if isinstance(value, Markup) else printable(value)

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, finalize=plain, trim_blocks=True, lstrip_blocks=True
    )
    numbers = count()
    environment.filters["svg"] = lambda drawing: Markup(inline_svg(drawing, f"c{next(numbers)}"))
    environment.filters["anchor"] = lambda title: title.lower().replace(" ", "-")
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    template, style = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.css")
    )
    return environment.from_string(template).render(
        contents=contents,
        dateline=dateline(contents),
        headline=headline(contents, moves),
        standing=standing(contents),
        alerts=alerts(contents),
        board=first.parts,
        body=body,
        appendix=appendix,
        facts=tables.model_facts(contents),
        series=tables.series_table(contents),
        style=Markup(style),
        shades=SHADES,
        version=__version__,
    )
