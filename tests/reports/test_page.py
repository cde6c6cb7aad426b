"""The page, read as a browser would read it and checked against the stored tables."""

import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from statistics import NormalDist
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from nowcast import load_spec
from nowcast.errors import EstimationError
from nowcast.pipeline.report import newest_view, report
from nowcast.reports.charts.estimates import path_chart
from nowcast.reports.charts.model import edge_chart, loading_charts
from nowcast.reports.charts.style import BLANK, shades
from nowcast.reports.news_path import MAX_CAUSES
from nowcast.reports.renderers.figures import as_figure
from nowcast.reports.sections.estimates import chance_negative
from nowcast.spec.model.estimators import ModelSettings

DAYS = ("2016-06-29", "2016-07-29", "2017-01-27")


class Page(HTMLParser):
    """`text` is all that a reader sees, and `drawn` the pieces of it inside charts."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.pieces, self.drawn, self.rows = [], [], [], [], []
        self.open = set()
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self.open.add(tag)
        self.rows += [[]] * (tag == "tr")

    def handle_endtag(self, tag):
        self.open.discard(tag)

    def handle_data(self, data):
        data = " ".join(data.replace("\N{MINUS SIGN}", "-").split())
        if data and "style" not in self.open:
            self.pieces.append(data)
            self.drawn += [data] * ("svg" in self.open)
            self.rows[-1:] = [[*self.rows[-1], data]] if "tr" in self.open else self.rows[-1:]

    def row(self, name):
        return next(row for row in self.rows if row[0] == name)


@pytest.fixture
def page(cli):
    def make(spec, *options):
        facts = json.loads(cli("report", spec, "--json", *options).stdout)
        return Page(load_spec(spec).output_folder.joinpath(facts["file"]))

    return make


def lead_path(spec, target="GDPC1"):
    return newest_view(load_spec(spec)).paths_of(target)[0]


def test_after_a_fit_the_page_gives_its_answer_and_needs_nothing_else(cli, small, page):
    cli("fit", small)
    table = pd.read_parquet(small.parent / "results/fit/2017-01-27/nowcasts.parquet").set_index("period")
    now, shown = table.loc["2017Q1"], page(small)
    chance = NormalDist(now["mean"], now["std"]).cdf(0)
    assert (
        f"Real GDP, 2017 Q1 {now['mean']:.2f} % change, annual rate 68% band {now.q16:.2f} to {now.q84:.2f} "
        f"90% band {now.q05:.2f} to {now.q95:.2f} Chance of a negative value {chance:.0%}"
    ) in shown.text
    for title in (
        "outlook",
        "What has been",
        "Factor 1",
        "by series",
        "by group",
        "residuals",
        "Convergence",
    ):
        assert title in shown.text
    assert "nowcast run" in shown.text and "Track record" not in shown.text

    assert not {"script", "img", "iframe", "object", "image"} & set(shown.tags)
    ids = [value for name, value in shown.attributes if name == "id"]
    links = [value for name, value in shown.attributes if name in ("href", "src") and value != "data:,"]
    assert len(ids) == len(set(ids))
    assert {*links, *re.findall(r"url\((.*?)\)", shown.source)} <= {f"#{name}" for name in ids}
    assert page(small).source == shown.source


@pytest.mark.slow
def test_the_daily_job_refreshes_the_page_and_its_path_is_the_history(cli, small, monkeypatch):
    small.write_text(small.read_text() + "horizon: 3\n")
    cli("run", small, "--as-of", DAYS[0])
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", report)
    cli("run", small)
    output = small.parent / "results"
    history = pd.read_parquet(output / "history.parquet").query("period == '2017Q1'")
    moves = lead_path(small)
    assert [str(day) for day in moves.days] == list(DAYS) and moves.is_current
    assert moves.values == pytest.approx(history["mean"].tolist())

    last = output / "news" / f"{DAYS[1]}_{DAYS[2]}"
    summary, groups, news = (
        pd.read_parquet(last / f"{name}.parquet").query("period == '2017Q1'")
        for name in ("summary", "by_group", "news")
    )
    expected = {row.group or "No group": row.impact for row in groups.itertuples()}
    assert dict(zip(moves.causes, moves.impacts[-1], strict=True)) == pytest.approx(expected)
    assert moves.reestimation[-1] == pytest.approx(summary["reestimation"].item()) != 0

    line, bars = as_figure(path_chart(moves, wide=False)).axes
    corners = np.vstack([patch.get_path().vertices for patch in bars.patches]).reshape(-1, 5, 2)
    heights = pd.Series(corners[:, 2, 1] - corners[:, 0, 1]).groupby(corners[:, :2, 0].mean(axis=1).round())
    assert heights.sum().tolist() == pytest.approx(np.diff(line.lines[0].get_ydata()))

    shown = Page(output / "report.html")
    largest = news.query("kind == 'release'").sort_values("impact", key=abs).iloc[-1]
    headers = ["Series", "Seen on", "Expected", "Actual", "Weight", "Impact"]
    first = shown.rows[shown.rows.index(headers) + 1]
    assert (
        first[0] == largest["series"].replace("GDPC1", "Real GDP") and first[-1] == f"{largest.impact:+.3f}"
    )
    assert f"from {history['mean'].iloc[1]:.2f} on 29 July 2016" in shown.text

    shutil.rmtree(output / "runs")
    assert lead_path(small).values == pytest.approx(moves.values)


@pytest.mark.slow
def test_news_after_a_fit_carries_the_headline_forward(cli, small, page):
    cli("fit", small, "--as-of", DAYS[0])
    cli("news", small, "--from", DAYS[0], "--to", DAYS[1])
    summary = pd.read_parquet(small.parent / f"results/news/{DAYS[0]}_{DAYS[1]}/summary.parquet")
    row, shown = summary.set_index("period").loc["2016Q3"], page(small)
    assert f"Data as of 29 July 2016 Real GDP, 2016 Q3 {row.new:.2f}" in shown.text
    assert shown.row(f"From {row.old:.2f} to {row.new:.2f}")[1] == f"{row.releases:+.2f}"
    assert "Re-estimation" not in shown.text

    cli("fit", small, "--as-of", DAYS[1])
    moves = lead_path(small)
    assert moves.reestimation.item() == pytest.approx(moves.view.lead.mean - row.new) != 0

    cli("fit", small)
    shown = page(small)
    assert "ends on different data" in shown.text and "The estimate is" not in shown.text


def test_a_changed_file_is_not_passed_off_as_re_estimation(cli, small):
    cli("news", small, "--from", DAYS[0], "--to", DAYS[1])
    file = small.parent / f"data/us/{DAYS[1]}.csv"
    data = pd.read_csv(file)
    data.loc[data["INDPRO"].last_valid_index(), "INDPRO"] *= 1.02
    data.to_csv(file, index=False)
    cli("fit", small, "--as-of", DAYS[1])
    moves = lead_path(small)
    assert not moves.is_current and not moves.reestimation.any()


@pytest.mark.slow
def test_a_fallback_and_overdue_series_are_flagged_under_the_headline(cli, small, page, monkeypatch):
    def fail(*arguments, **options):
        raise EstimationError("no maximum")

    small.write_text(small.read_text().replace("publication_lag: 5d", "publication_lag: -20d"))
    cli("run", small, "--as-of", DAYS[0])
    monkeypatch.setattr("nowcast.pipeline.day.fit_panel", fail)
    cli("run", small, "--as-of", DAYS[1])
    top = page(small).text.partition("Why the estimate moved")[0]
    assert "the model of 29 June 2016 is still in use" in top and "overdue for PAYEMS." in top


@pytest.mark.slow
def test_labels_stay_text_in_the_page_and_the_charts(cli, small, page):
    cli("fit", small, "--as-of", DAYS[0])
    cli("news", small, "--from", DAYS[0], "--to", DAYS[1])
    label, group = "<script>$x$ [red] 国内", '_</svg> id="$\\y$" 1.23456'
    reworded = small.read_text().replace("Real GDP", f"'{label}', units: '<b>$z$'")
    small.write_text(reworded.replace("Labor", f"'{group}', label: \"a\\e[1m\""))
    shown = page(small, "--charts", "svg", "--charts", "png")
    assert "script" not in shown.tags and f"{label}, 2016 Q3" in shown.text
    assert {label, group, "<b>$z$", "a\\x1b[1m"} <= set(shown.drawn)

    charts = small.parent / "results/charts"
    drawings = {
        path.stem: "".join(ElementTree.parse(path).getroot().itertext()) for path in charts.glob("*.svg")
    }
    assert len(drawings) == shown.tags.count("svg") - 1  # the path is in the page at two widths
    assert label in drawings["loadings"] and group in drawings["path_gdpc1_2016q3"]
    assert all((charts / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in drawings)


EXTRAS = {
    "sparse_em": (["model.penalty=[0.1, 1]"], "Penalty path"),
    "time_varying": ([], "Volatility of the factors' shocks"),
    "gibbs": (["model.draws=40", "model.burn_in=10"], "Convergence of the chains"),
}


@pytest.mark.parametrize("settings", ModelSettings.__args__, ids=lambda settings: settings.__name__)
@pytest.mark.slow
def test_every_estimator_has_a_page(cli, small, page, settings):
    name = settings.model_fields["estimator"].default
    options, chart = EXTRAS.get(name, ([], "Loadings by series"))
    size = ["model.factors=1", "model.lags=1"] * ("factors" in settings.model_fields)
    sets = [word for key in (f"model={{estimator: {name}}}", *size, *options) for word in ("--set", key)]
    small.write_text(re.sub("model: .*\n", "", small.read_text()))
    cli("fit", small, *sets)
    shown = page(small, *sets)
    assert chart in shown.text and f"Estimator {name};" in shown.text
    assert not re.search(r"\b(nan|None|inf)\b", shown.text)


def test_with_no_target_and_nothing_stored_it_fits_and_describes_the_model(cli, small):
    result = cli("report", small, "--set", "targets=[]")
    assert "no fit with this spec's settings" in result.stderr
    assert not (small.parent / "results/fit").exists()
    text = Page(small.parent / "results/report.html").text
    assert "has no target" in text and "fit and residuals" in text and "Outlook" not in text


@pytest.mark.slow
def test_the_scree_and_the_backtest_appear_once_stored(cli, small, page):
    cli("fit", small)
    cli("select", small)
    cli("backtest", small, "--from", "2016-06", "--to", "2016-09")
    shown = page(small)
    (path,) = (small.parent / "results/backtest").glob("*/scores.parquet")
    score = pd.read_parquet(path).query("model == 'small' and horizon == 0").iloc[0]
    assert shown.row("small")[1:3] == [str(score["count"]), f"{score.rmse:.2f}"]
    assert "Scree" in shown.text and "Past average" in shown.drawn

    path.write_text("damaged")
    assert "scores.parquet: missing or damaged" in cli("report", small).stderr


@pytest.mark.slow
def test_hundreds_of_long_names_stay_legible_and_the_file_small(cli, tmp_path, page):
    random = np.random.default_rng(0)
    values = random.normal(size=(60, 1)) + random.normal(size=(60, 445))
    names = [f"{'a.very.long.name.' * 6}{place}" for place in range(445)]
    months = pd.date_range("2015-01-01", periods=60, freq="MS", name="date")
    pd.DataFrame(values, months, names).to_csv(tmp_path / "wide.csv")
    spec = tmp_path / "wide.yaml"
    spec.write_text(
        "data: [{latest: wide.csv}]\nseries: {'*': {transform: level, publication_lag: 1m}}\n"
        "targets: ['*.1', '*.2', '*.3']\nmodel: {factors: 2, lags: 1, max_iterations: 3}\n"
    )
    cli("fit", spec, "--as-of", "2019-09-30")
    cli("news", spec, "--from", "2019-09-30", "--to", "2019-10-31")
    shown = page(spec)
    assert set(names) <= {row[0] for row in shown.rows} and any(
        text.endswith("444 more") for text in shown.drawn
    )
    assert max(map(len, shown.drawn)) < 60 and len(shown.source) < 500_000
    assert "did not converge. Treat" in shown.text
    moves = lead_path(spec, names[1])
    assert len(moves.causes) == MAX_CAUSES and moves.causes[-1] == "Other series"
    assert moves.impacts.sum() == pytest.approx(moves.values[-1] - moves.values[0])


def test_zero_loadings_are_blank_and_the_edge_is_the_data(cli, example):
    cli("fit", example, "--set", "model.max_iterations=2")
    view = newest_view(load_spec(example, ["model.max_iterations=2"]))
    heat, edge = as_figure(loading_charts(view)[0]), as_figure(edge_chart(view))
    filled = sum(len(patch.get_path()) // 5 for patch in heat.axes[0].patches)
    assert filled == sum(1 + len(series.blocks) for series in view.series.values())
    assert (shades(np.array([0, 1e-12, -1e-12, 1, np.nan])) == BLANK).tolist() == [1, 0, 0, 0, 1]

    data = pd.read_csv(example.parent / f"data/us/{DAYS[2]}.csv", index_col=0).loc[
        "2016-08":, list(view.series)
    ]
    quarterly = (
        data[["GDPC1", "ULCNFB"]].notna().sum()
    )  # a quarter fills its months, and July is off the chart
    published = data.notna().sum().sum() + (2 * quarterly - 1).sum()
    assert len(edge.axes[0].patches[0].get_path()) // 5 == published


@pytest.mark.parametrize(
    ("mean", "expected"), [(0, "50%"), (1, "16%"), (-2, "98%"), (3, "under 1%"), (-3, "over 99%")]
)
def test_the_chance_of_a_negative_value_is_exact_for_a_normal(mean, expected):
    quantiles = {f"q{share:02}": NormalDist(mean).inv_cdf(share / 100) for share in (5, 16, 50, 84, 95)}
    assert chance_negative(SimpleNamespace(**quantiles)) == expected


def test_the_chance_of_a_negative_value_follows_skewed_bands():
    assert chance_negative(SimpleNamespace(q05=-9, q16=0, q50=0.2, q84=0.3, q95=5)) == "16%"


def test_a_failure_leaves_the_last_page_whole(cli, small, monkeypatch):
    cli("fit", small)
    output = small.parent / "results"
    (output / "report.html").write_text("yesterday")

    def fill_the_disk(path, text, encoding):
        path.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_text", fill_the_disk)
    assert "No space left" in cli("report", small, code=2).stderr
    assert (output / "report.html").read_text() == "yesterday" and not list(output.glob("*.partial"))


@pytest.mark.skipif(os.name == "nt", reason="Windows needs its environment")
@pytest.mark.slow
def test_it_is_silent_with_no_home_and_ignores_a_matplotlibrc(cli, small):
    cli("fit", small)
    expected = report(load_spec(small)).read_bytes()
    (small.parent / "results/report.html").unlink()
    (small.parent / "matplotlibrc").write_text("text.usetex: True\nfont.size: 30\n")
    root = os.pathsep.join(sys.path)
    command = [sys.executable, "-m", "nowcast", "report", small, "--quiet"]
    done = subprocess.run(command, env={"PYTHONPATH": root}, cwd=small.parent, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert (small.parent / "results/report.html").read_bytes() == expected
    assert list((small.parent / "results/.matplotlib").glob("fontlist*"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_target_that_the_newest_vintage_lacks_has_no_fit_chart(cli, small, page):
    cli("fit", small, "--as-of", DAYS[0])
    file = next(small.parent.glob(f"data/us/{DAYS[1]}*"))
    pd.read_csv(file).drop(columns="GDPC1").to_csv(file, index=False)
    cli("news", small, "--from", DAYS[0], "--to", DAYS[1])
    shown = page(small)
    assert "Data as of 29 July 2016" in shown.text and "fit and residuals" not in shown.text
