"""The words of a report follow what its target measures, and a price index has both of its rates."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml

import nowcast
from nowcast.data.panel import Series
from nowcast.pipeline.report import newest_view, report
from nowcast.reports.brief import brief_text
from nowcast.reports.commands import report_text
from nowcast.reports.overview import digest
from nowcast.reports.sections.estimates import page_headline
from nowcast.reports.summary_sheet import summary_sheet
from nowcast.reports.wording import wording_of
from tests.reports.test_page import Page

MONTHS = pd.period_range("2010-01", "2024-06", freq="M")
DAY = date(2024, 7, 5)  # June's oil price is out, and its index is not


def economy():
    random = np.random.default_rng(0)
    shocks = random.normal(size=(len(MONTHS), 4))
    growth = 0.002 + 0.001 * (shocks[:, :1] + shocks[:, 1:] / 2)
    return pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), MONTHS, ["index", "oil", "wages"])


@pytest.fixture
def spec_of(tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)

    def build(data=None, **target):
        (economy() if data is None else data).to_csv(tmp_path / "data.csv", index_label="date")
        series = {"*": {"transform": "pct", "publication_lag": "1d"}}
        series["index"] = {"role": "prices", "publication_lag": "12d"} | target
        model = {"estimator": "two_step", "factors": 1, "lags": 1}
        document = {"data": [{"latest": "data.csv"}], "series": series, "targets": ["index"], "model": model}
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document | {"output": "out"}, sort_keys=False))
        return nowcast.load_spec(tmp_path / "spec.yaml")

    return build


@pytest.mark.parametrize(
    ("series", "word"),
    [
        (Series("x", role="prices"), "inflation"),
        (Series("CPIAUCSL"), "inflation"),
        (Series("x", label="GDP deflator"), "inflation"),
        (Series("x", label="GDP at constant prices"), "growth"),
        (Series("x", label="Consumer prices", role="production"), "growth"),
        (Series("x", role="unemployment"), "change"),
        (Series("x", label="Share prices"), "change"),
        (Series("x"), "growth"),
    ],
)
def test_the_role_decides_the_word_and_else_the_name_does(series, word):
    assert wording_of(series).change == word


def test_every_output_speaks_of_inflation_and_has_the_twelve_month_rate(spec_of):
    spec = spec_of()
    fit = nowcast.fit(spec, DAY)
    fit.save()
    view, page, levels = newest_view(spec), Page(report(spec)), economy()["index"]
    rate = 100 * (levels["2024-05"] * (1 + fit.nowcasts["mean"][0] / 100) / levels["2023-06"] - 1)
    sheet = summary_sheet(view)
    outputs = [
        page.text,
        report_text(fit.stored()),
        brief_text("prices", view),
        " ".join(map(str, digest(view).remarks)),
        " ".join(str(cell) for column in sheet.tables[0].columns for cell in (column.header, *column.cells)),
    ]
    for text in outputs:
        assert re.search(rf"(?si)twelve-month\srate.*{rate:.2f}", text)
        assert not re.search(r"(?i)growth|chance", text)
    assert f"inflation of {fit.nowcasts['mean'][0]:.2f}% in June 2024, on the month before." in page.text
    assert "Average inflation in 2024" in page.text and "index: twelve-month rate" in page.text
    assert view.published_on_year("index").iloc[-1] == pytest.approx(100 * levels.pct_change(12)["2024-05"])


def test_a_year_on_year_target_has_its_monthly_rate_beside_it(spec_of):
    spec, levels = spec_of(transform="yoy_pct"), economy()["index"]
    fit = nowcast.fit(spec, DAY)
    fit.save()
    rate = 100 * (levels["2023-06"] * (1 + fit.nowcasts["mean"][0] / 100) / levels["2024-05"] - 1)
    figures = {str(name): str(value) for name, value, _ in page_headline(newest_view(spec)).figures}
    assert figures["Monthly rate"] == f"{rate:.2f}%"


@pytest.mark.parametrize(("transform", "is_shown"), [("level", False), ("diff", True)])
def test_a_level_that_is_never_negative_has_no_chance_of_it(spec_of, transform, is_shown):
    spec = spec_of(role="unemployment", transform=transform)
    nowcast.fit(spec, DAY).save()
    names = [name for name, _, _ in page_headline(newest_view(spec)).figures]
    assert ("Chance of a negative value" in names) == is_shown


def test_a_change_across_a_gap_is_called_an_average_and_is_not_scored(spec_of):
    data = economy()
    data.loc["2024-04", "index"] = np.nan
    spec = spec_of(data, across_gaps=True)
    nowcast.run(spec, "2024-06-05")
    text = " ".join(report_text(nowcast.run(spec, "2024-06-20").stored()).split())
    levels = data["index"]
    average, yearly = (levels["2024-05"] / levels["2024-03"]) ** 0.5, levels["2024-05"] / levels["2023-05"]
    assert (
        f"published at {100 * (average - 1):.2f} (% change), the average of 2 months, "
        f"with a twelve-month rate of {100 * (yearly - 1):.2f}%."
    ) in text
    assert re.search(r"2024-04( [-+.\d]+)+ skipped", text) and not re.search("too (high|low)", text)
    assert newest_view(spec).past_nowcasts is None
