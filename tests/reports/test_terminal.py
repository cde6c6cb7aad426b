"""Reports in a pipe and on a terminal, and what every renderer must take from the stored result alone."""

import io
import re
import subprocess
import sys
from html import unescape

import numpy as np
import pytest
from rich.cells import cell_len

import nowcast
from nowcast.errors import Message
from nowcast.pipeline.report import newest_view
from nowcast.reports.commands import main_figure, report_html, report_text
from nowcast.reports.document import Column, Paragraph, Section, Table, bar_column, number_column
from nowcast.reports.history_view import EarlierResults, HistoryView
from nowcast.reports.page import build_page
from nowcast.reports.renderers.html import notebook_html, page_html
from nowcast.reports.renderers.terminal import as_text
from nowcast.reports.sections.model import model_facts
from nowcast.reports.sheets import build_sheets
from nowcast.reports.text import Day, Number, Period, Phrase, plain, weight_text

JUNE, JULY = "2016-06-29", "2016-07-29"
LONG_WORD = "Bruttoinlandsprodukt_preisbereinigt_kalender-_und_saisonbereinigt_in_verketteten_Volumen"
LABELS = ["Short", "Industrial production in manufacturing, mining and utilities", "国内総生産 実質 季節調整"]
HEADERS = ["Withdrawals", "Revisions", "Releases", "Weight per s.d.", "Reweighting"]
VALUES = np.arange(15).reshape(5, 3) * 1234.567 - 4321.25


class Screen(io.StringIO):
    def isatty(self):
        return True


def wide_table(labels):
    columns = [number_column(header, values, 2) for header, values in zip(HEADERS, VALUES, strict=True)]
    return Section(Table("", [Column("Series", labels, left=True), *columns, bar_column(VALUES[1], 2)]))


def words_of(labels):
    return {*" ".join([*labels, *HEADERS]).split(), *(f"{value:,.2f}" for value in VALUES.ravel())}


@pytest.fixture
def on_screen(monkeypatch):
    def show(sections, width):
        monkeypatch.setenv("COLUMNS", str(width))
        monkeypatch.setenv("TERM", "xterm")
        return re.sub(r"\x1b\[[\d;]*m", "", as_text(sections, Screen()))

    return show


@pytest.mark.parametrize("width", [30, 45, 60, 80, 200])
def test_a_narrow_terminal_wraps_a_table_and_keeps_all_of_it(on_screen, width):
    text = on_screen([wide_table(LABELS)], width)
    assert words_of(LABELS) <= set(text.split())
    assert max(map(cell_len, text.splitlines())) <= width
    assert text.count("│") == len(LABELS)


def test_a_word_wider_than_the_terminal_stays_whole(on_screen):
    labels = [LONG_WORD, *LABELS[1:]]
    text = on_screen([wide_table(labels), Section(Paragraph(f"Of {LONG_WORD} alone"))], 40)
    assert words_of(labels) <= set(text.split()) and text.endswith(f"Of\n{LONG_WORD}\nalone")


def test_a_pipe_gets_a_line_for_each_row_of_a_table_that_cannot_fit():
    labels = [LONG_WORD, *LABELS[1:]]
    header, *rows = as_text([wide_table(labels)], io.StringIO()).splitlines()
    assert re.split("  +", header) == ["Series", *HEADERS]
    for row, label, values in zip(rows, labels, VALUES.T, strict=True):
        assert re.split("  +", row)[:6] == [label, *(f"{value:,.2f}" for value in values)]
    assert len({cell_len(row.partition("│")[0]) for row in rows}) == 1


def test_bars_are_drawn_in_ascii_where_the_encoding_lacks_blocks():
    text = as_text([wide_table(["a", "b", "c"])], io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert text.isascii() and "#|" in text and "|#" in text


def test_users_text_stays_text(on_screen):
    label = "[red]<b>{0}\x1b[2J\n:x:"
    sections = [Section(Paragraph(Phrase("{}!", label)), Table(label, [Column(label, [label], left=True)]))]
    escaped = "[red]<b>{0}\\x1b[2J\\n:x:"
    html = notebook_html(sections)
    assert "<b>" not in html
    for text in (as_text(sections, io.StringIO()), on_screen(sections, 80), unescape(html)):
        assert text.count(escaped) == 4 and "\x1b" not in text


def test_a_phrase_has_a_plain_and_a_typeset_notation():
    phrase = Phrase("{} in {} on {}", Number(-1234.5, 1), Period("2016-11"), Day(JULY))
    assert plain(phrase) == "-1,234.5 in 2016-11 on 2016-07-29"
    assert str(phrase) == "\N{MINUS SIGN}1,234.5 in November 2016 on 29 July 2016"
    signed = [plain(Number(value, 2, signed=True)) for value in (0.004, -0.004, 0.006, 100, np.nan)]
    assert signed == ["0.00", "0.00", "+0.01", "+100.00", ""]


@pytest.mark.parametrize("label", [LONG_WORD, " ".join(LABELS)])
def test_piped_news_keeps_every_column_whatever_the_labels(small, label):
    spec = nowcast.load_spec(small, [f"series.GDPC1.label='{label}'", "targets=[GDPC1, PAYEMS]"])
    result = nowcast.news(spec, JUNE, JULY, refit=True)
    text = report_text(result.stored(), stream=io.StringIO())
    assert set(label.split()) <= set(text.split()) and "…" not in text
    rows = [line.split() for line in text.splitlines()]
    for row in result.summary.query("target == 'GDPC1'").itertuples():
        moves = (
            plain(Number(part, 2, signed=True)) for part in (row.revisions, row.releases, row.reestimation)
        )
        expected = [row.period, f"{row.old:.2f}", *moves, f"{row.new:.2f}"]
        assert any(expected == words[at : at + 6] for words in rows for at in range(len(words)))


def figures_under(text, title, columns):
    """Return the last so many figures in each row of the printed table whose title starts so."""
    lines = text[text.index(title) :].partition("\n\n")[0].splitlines()
    assert max(map(len, lines)) <= 80
    rows = [line.replace(",", "").split()[-columns:] for line in lines if re.search(r"  [-+]?\d\.\d+$", line)]
    assert len(rows) >= 3
    return np.array(rows, float).T


def test_each_printed_impact_follows_from_the_figures_beside_it(small):
    news = report_text(nowcast.news(small, JUNE, JULY).stored(), stream=io.StringIO())
    expected, actual, weight, impact = figures_under(news, "Releases that moved", 4)
    assert weight * (actual - expected) == pytest.approx(impact, rel=0.015, abs=0.002)

    upcoming = report_text(nowcast.next_releases(small, JUNE).stored(), stream=io.StringIO())
    std, weight, impact = figures_under(upcoming, "Upcoming releases", 3)
    assert weight * std == pytest.approx(impact, rel=0.015, abs=0.002)


def test_the_calendar_says_which_releases_come_too_late(small):
    stored = nowcast.next_releases(small, JUNE).stored()
    releases = stored.tables["releases"]
    official = releases["series"] == "GDPC1"
    for day, is_late in (("2016-07-01", False), ("2016-12-31", True)):
        dated = stored.extended({"releases": releases.assign(date=releases["date"].where(official, day))})
        assert ("will not move the nowcast" in " ".join(report_text(dated).split())) == is_late


@pytest.mark.parametrize(
    ("weight", "surprise", "text"),
    [(0.30812, 0.36, "0.308"), (0.000706, 207, "0.000706"), (-1.234e-11, 5e9, "-1.23e-11"), (0, 1, "0.00")],
)
def test_a_weight_has_the_digits_that_its_impact_needs(weight, surprise, text):
    assert plain(weight_text(weight, surprise, 3)) == text


@pytest.mark.parametrize("code", ["benchmark_unbeaten", "track_record"])
def test_of_the_notes_on_a_track_record_the_board_gets_only_a_warning(small, code):
    notes = [Message("Made of parts.", "model_composition"), Message("Any words.", code)]
    stored = nowcast.fit(small, JUNE).stored()
    stored = stored.extended({}, track_record_notes=notes, track_record_codes=[note.code for note in notes])
    page = build_page(HistoryView(stored, EarlierResults()))
    assert page.notices == [Paragraph("Any words.", "warning")] * (code == "benchmark_unbeaten")
    (record,) = (section for section in page.body if section.title == "Track record")
    assert all(note in record.parts[0].text for note in notes)


def test_a_model_without_factors_has_every_report(small):
    stored = nowcast.fit(small, JUNE).stored()
    tables = {name: stored.tables[name].iloc[:0] for name in ("factors", "parameters", "convergence")}
    tables["panel"] = stored.tables["panel"].assign(common=np.nan)
    tables["diagnostics"] = stored.tables["diagnostics"].assign(r2=np.nan, autocorrelation=np.nan)
    stored = stored.extended(tables, loglikelihood=np.nan)
    view, mean = HistoryView(stored, EarlierResults()), f"{stored.tables['nowcasts']['mean'][0]:.2f}"
    page, figures = page_html(build_page(view))
    assert [chart.name for chart, _ in figures] == ["fan_GDPC1", "months_GDPC1", "ragged_edge"]
    for text in (page, report_text(stored), report_html(stored)):
        assert mean in text and not re.search(r"\b(nan|None|Loadings|Factors)\b", text)
    assert main_figure(stored).axes and "factors" not in build_sheets(view)


def test_a_scenario_leads_with_the_period_that_it_assumes(small):
    text = report_text(nowcast.next_releases(small, JUNE, "GDPC1=1%").stored())
    assert text.startswith("Real GDP (GDPC1), 2016Q2: 4.06 in the scenario") and "assumed" in text
    assert "matter most for Real GDP in 2016Q3" in text


def test_printing_a_report_imports_neither_matplotlib_nor_jinja2(small):
    script = (
        "import sys, nowcast; from nowcast.reports.commands import report_text; "
        "report_text(nowcast.fit(sys.argv[1]).stored()); print({'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, small], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("setting", "is_advised"),
    [("model.lags=1", True), ("model=null", True), ("model.estimator=em", False), ("targets=[]", False)],
)
def test_auto_is_advised_once_where_no_estimator_is_named(cli, small, setting, is_advised):
    for command in ("fit", "run"):
        result = cli(command, small, "--as-of", "2016-06-29", "--set", setting)
        assert " ".join(result.stdout.split()).count('"estimator: auto" is the better choice') == is_advised
        assert "names no estimator" not in result.stderr


def test_naming_em_keeps_the_fit_and_ends_the_advice(cli, small):
    cli("fit", small, "--as-of", "2016-06-29")
    views = [newest_view(nowcast.load_spec(small, settings)) for settings in ([], ["model.estimator=em"])]
    assert views[0].result.folder == views[1].result.folder is not None
    assert ["Advice" in dict(model_facts(view)) for view in views] == [True, False]
