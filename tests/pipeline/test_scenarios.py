import io
import json

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.errors import NowcastError

DAY, LATER = "2024-10-20", "2024-11-20"


def economy():
    """Monthly series through 2024-09 and GDP through 2024Q2. Real sales are `sales / prices`."""
    random = np.random.default_rng(3)
    months = pd.period_range("2005-01", "2024-09", freq="M")
    cycle = pd.Series(random.normal(size=len(months))).ewm(alpha=0.3).mean().to_numpy()
    growth = (0.1 + 2 * cycle[:, None] + 0.5 * random.normal(size=(len(months), 4))) / 100
    monthly = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), months, ["ip", "jobs", "sales", "gdp"])
    monthly["prices"] = np.exp((0.002 + 0.001 * random.normal(size=len(months))).cumsum())
    monthly["sales"] *= monthly["prices"]
    monthly["jobs"] *= 1000
    monthly["rate"] = 5 - cycle + 0.1 * random.normal(size=len(months))
    return monthly.assign(gdp=monthly["gdp"].rolling(3).mean().where(months.month % 3 == 0)[:-1])


DATA = economy()
LAST = DATA.iloc[-1]
SERIES = {
    "ip": {"transform": "log_diff", "publication_lag": "15d"},
    "jobs": {"transform": "diff", "publication_lag": "5d"},
    "rate": {"transform": "level", "publication_lag": "5d"},
    "real": {"formula": "sales / prices", "transform": "pct"},
    "sales": {"publication_lag": "14d"},
    "prices": {"publication_lag": "10d"},
    "gdp": {"transform": "log_diff", "publication_lag": "45d"},
}


def spec_of(vintages, **keys):
    model = {"factors": 1, "lags": 1, "tolerance": 1e-4}
    document = {"data": [{"vintages": vintages}], "series": SERIES, "targets": ["gdp"], "model": model}
    return nowcast.load_spec(document | keys)


def published(**paths):
    """Return the data with these values from 2024-10 on."""
    more = pd.DataFrame({name: pd.Series(path) for name, path in paths.items()})
    return pd.concat([DATA, more.set_axis(pd.period_range("2024-10", periods=len(more), freq="M"))])


SPEC = spec_of({DAY: DATA})


@pytest.fixture(scope="module")
def fitted():
    return nowcast.fit(SPEC)


@pytest.fixture(scope="module")
def suppose(fitted):
    return lambda *texts, **more: nowcast.next_releases(SPEC, DAY, texts, model=fitted, **more)


@pytest.fixture(scope="module")
def come_true(fitted):
    def news(data):
        return nowcast.news(spec_of({DAY: DATA, LATER: data}), model=fitted)

    return news


FALLS = LAST["ip"] * np.array([0.99, 0.99**2, 0.99**3])


@pytest.mark.parametrize(
    ("texts", "paths"),
    [
        (["ip=-1%"], {"ip": FALLS[:1]}),
        (["IP = \u22121 %"], {"ip": FALLS[:1]}),
        (["ip=-1%,-1%,-1%"], {"ip": FALLS}),
        (["ip@2024-10..2024-12=-1%"], {"ip": FALLS}),
        ([f"ip={FALLS[0]},{FALLS[1]}", "ip@2024-12=-1%"], {"ip": FALLS}),
        (["jobs+=-200"], {"jobs": [LAST["jobs"] - 200]}),
        (["rate@2024-12=5.5"], {"rate": [np.nan, np.nan, 5.5]}),
        (["sales=2%", "prices=0%"], {"sales": [1.02 * LAST["sales"]], "prices": [LAST["prices"]]}),
        (["real=2%"], {"sales": [1.02 * LAST["sales"]], "prices": [LAST["prices"]]}),
    ],
)
def test_a_scenario_is_the_news_that_would_come(suppose, come_true, fitted, texts, paths):
    result, actual = suppose(*texts), come_true(published(**paths)).summary
    np.testing.assert_allclose(result.nowcasts["mean"], actual["new"], atol=1e-9)
    np.testing.assert_allclose(result.baseline["mean"], fitted.nowcasts["mean"])
    assert abs(actual["new"] - actual["old"]).max() > 0.01
    assert not result.warnings


def test_an_end_point_conditions_on_the_sum_of_the_changes(suppose, fitted):
    result = suppose(f"ip@2024-12={FALLS[-1]}")
    conditional = fitted.estimate.model.condition(fitted.data)
    names, row = conditional.panel.names, len(DATA)
    cells = np.array(
        [(row + 2, names.index("gdp")), *((row + ahead, names.index("ip")) for ahead in range(3))]
    ).T
    means, covariance = conditional.means(*cells), conditional.covariance(*cells)
    surprise = 100 * np.log(0.99**3) - means[1:].sum()
    expected = means[0] + covariance[0, 1:].sum() / covariance[1:, 1:].sum() * surprise
    assert result.nowcasts.set_index("period")["mean"]["2024Q4"] == pytest.approx(expected, abs=1e-6)
    assumed = result.tables["assumptions"]
    assert assumed["assumed"].tolist() == [False, False, True]
    assert assumed["value"].iloc[-1] == pytest.approx(FALLS[-1])


def test_later_changes_and_the_end_points_of_inputs(suppose):
    table = suppose("real@2024-12=-3%", "ip@2024-11=1%").tables["assumptions"].query("assumed")
    assert dict(zip(table["series"], table["percent"], strict=True)) == pytest.approx({"ip": 1, "real": -3})
    table = suppose(f"sales@2024-11={1.01**2 * LAST['sales']}", "prices=0%,0%").tables["assumptions"]
    assert table.query("series == 'sales'")["percent"].tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["ip"], "expected SERIES"),
        (["ip=inf"], "expected SERIES"),
        (["ip=-0,5%"], "decimal point"),
        ([f"jobs={LAST['jobs']:,.0f}"], f"For one number, write {LAST['jobs']:.0f}"),
        (["job=1"], 'Did you mean "jobs"'),
        (["gdp@2024-09=1%"], "gdp@2024Q3"),
        (["ip@9999-01=1%"], "in the sample"),
        (["ip@2024-10..2024-12=1%,1%"], "2 values do not fit"),
        (["ip=1%", "ip@2024-10=2%"], "has a value already"),
        (["ip=-1"], "write ip=-1%"),
        (["ip=0.5"], "write ip=0.5%"),
        (["jobs=200"], r"write jobs\+=200"),
        ([f"jobs={1000 * LAST['jobs']:.0f}"], "in the file's units"),
        (["ip=-500"], "cannot take its log_diff"),
        (["ip=-100%"], "leaves nothing"),
        (["sales=1%"], '"real" also needs prices'),
        (["sales=1%", f"prices+={-LAST['prices']}"], "division by zero"),
    ],
)
def test_slips_are_named(suppose, texts, words):
    with pytest.raises(NowcastError, match=words):
        suppose(*texts)


@pytest.mark.parametrize(
    ("text", "words"),
    [("ip=-20%", "extreme"), (f"ip={0.7 * LAST['ip']}", "extreme"), ("rate=5.1%", "leave out the %")],
)
def test_doubtful_values_are_flagged(suppose, text, words):
    assert words in suppose(text).warnings[0]


def workbook(rows):
    pd.DataFrame(rows).to_excel(content := io.BytesIO(), header=False, index=False)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"series,period,value\nip,2024-10,-1%\nip,2024-11,-0.5%\ngdp,2024Q3,0.2%\nrate,,5.5\n",
        "Downside\n\nValue;Series;Date\n-1 %;ip;Oct 2024\n-0,5%;ip;Nov 2024\n0,2%;gdp;2024-Q3\n5,5;rate;\n".encode(
            "utf-16"
        ),
        b",ip,gdp,rate\n2024-09-01,,0.2%,\n2024-10-01,-1%,,5.5\n2024-11-01,-0.5%,NA,\n",
        workbook(
            [
                ["date", "ip", "gdp", "rate"],
                ["2024Q3", None, 0.002, None],
                ["2024-10", -0.01, None, 5.5],
                ["2024-11", -0.005, None, None],
            ]
        ),
    ],
    ids=["long", "continental", "wide", "workbook"],
)
def test_a_file_is_its_assumptions(suppose, tmp_path, content):
    (tmp_path / "scenario").write_bytes(content)
    found, expected = suppose(scenario=tmp_path / "scenario"), suppose("ip=-1%,-0.5%", "gdp=0.2%", "rate=5.5")
    pd.testing.assert_frame_equal(found.nowcasts, expected.nowcasts)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("series,value\nip,1%\nipp,1%\n", 'line 3: the model has no series "ipp"'),
        ("series,value\nip,down\n", 'line 2: "down"'),
        ("series,value\nrate,5,5\n", "line 2: more cells than headers"),
        ("date,ip\nsoon,1%\n", 'line 2: "soon" is not a date'),
        ("ip,1%\n", "found no assumptions"),
    ],
)
def test_faults_in_a_file_are_located(suppose, tmp_path, text, words):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(NowcastError, match=words):
        suppose(scenario=tmp_path / "s.csv")


def test_mappings_and_frames(suppose, fitted):
    expected = suppose("ip=-1%,0%").nowcasts
    mapped = nowcast.next_releases(SPEC, DAY, {"ip": ["-1%", "0%"]}, model=fitted)
    frame = pd.DataFrame({"ip": ["-1%", "0%"]}, pd.period_range("2024-10", periods=2, freq="M"))
    for result in (mapped, suppose(scenario=frame)):
        pd.testing.assert_frame_equal(result.nowcasts, expected)


def test_the_terminal_shows_the_baseline_and_orders_by_impact(cli, small, tmp_path):
    (tmp_path / "s.csv").write_text("series,value\nINDPRO,-1%\n")
    arguments = ("next", small, "--as-of", "2016-06-29", "--scenario", "s.csv")
    found, text = json.loads(cli(*arguments, "--json").stdout), cli(*arguments).stdout
    move = found["summary"][0]
    assert f"{move['new']:.2f} in the scenario, against {move['old']:.2f}" in text
    impacts = {row["series"]: abs(row["impact"]) for row in found["releases"] if row["period"] == "2016Q2"}
    del impacts["GDPC1"]
    assert sorted(impacts, key=text.rindex) == sorted(impacts, key=impacts.get, reverse=True)


def test_next_lists_the_inputs_of_a_formula(suppose):
    prices = suppose().releases.query("period == '2024Q4' and series == 'prices'").iloc[0]
    assert (prices["date"], prices["derived"], prices["impact"]) == ("2024-11-10", "real", 0)
    before = suppose().releases.query("period == '2024Q4' and series == 'sales'").iloc[0]
    trend = 100 * ((LAST["prices"] / DATA["prices"].iloc[-13]) ** (1 / 12) - 1)
    for surprise in (0, 1):
        level = before["level"] + surprise * before["level_std"]
        move = suppose(f"sales={level}", f"prices={trend}%").tables["summary"].set_index("period")["releases"]
        assert move["2024Q4"] == pytest.approx(surprise * before["impact"], abs=1e-6)


def test_news_names_the_input_that_moved(come_true):
    data = published(sales=[LAST["sales"]], prices=[LAST["prices"]], ip=[LAST["ip"]])
    data.loc[pd.Period("2024-05"), "sales"] *= 1.01
    data["prices"] *= 0.5  # a new base, which moves no growth rate
    cells = come_true(data).news.query("period == '2024Q4' and impact.abs() > 1e-9")
    assert {(row.series, row.observed_period): row.inputs for row in cells.itertuples()} == {
        ("real", "2024-05"): "sales",
        ("real", "2024-06"): "sales",
        ("real", "2024-10"): "sales, prices",
        ("ip", "2024-10"): "",
    }


def test_the_daily_job_names_inputs_too(tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    first = published(prices=[LAST["prices"]])
    for data in (first, published(prices=[LAST["prices"]], sales=[LAST["sales"]])):
        spec = spec_of({}, data=[{"latest": data}], output=tmp_path)
        result = nowcast.run(spec, LATER)
    news = pd.read_parquet(result.directory / "news" / "news.parquet")
    assert set(zip(news["series"], news["inputs"], strict=True)) == {("real", "sales")}


@pytest.mark.parametrize(
    "model",
    [
        {"factors": 1, "lags": 1, "student_t": 5},
        {"estimator": "bridge", "factors": 1},
        {"estimator": "pool", "models": {"a": {"factors": 1}, "b": {"estimator": "two_step", "factors": 1}}},
    ],
    ids=["student", "bridge", "pool"],
)
def test_a_change_of_units_is_no_news(model):
    series = SERIES | {"ip": {"transform": "log"}}
    later = published(ip=FALLS[:1], jobs=[LAST["jobs"] - 900], rate=[5.5])
    factors = pd.Series({"jobs": 1e-3, "rate": 1.25, "ip": 100, "sales": 10}).reindex(
        DATA.columns, fill_value=1
    )
    same, other = (
        spec_of({DAY: DATA, LATER: one}, model=model, series=series, targets=["gdp", "jobs"])
        for one in (later, later * factors)
    )
    fit = nowcast.fit(same, DAY)
    expected, found = nowcast.news(same, model=fit), nowcast.news(other, model=fit)
    units = expected.summary["target"].map(factors)
    for column in ("old", "revisions", "releases", "reestimation", "new"):
        np.testing.assert_allclose(
            found.summary[column] / units, expected.summary[column], rtol=1e-6, atol=1e-6
        )
    assert set(found.news["kind"]) == {"release"}
    assert "jobs (times 0.001), ip (times 100), rate (times 1.25)." in found.warnings[0]


def test_the_daily_job_keeps_an_old_fit_on_new_units(tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    days = {DAY: DATA, "2024-11-05": published(jobs=[LAST["jobs"] - 900])}
    days[LATER] = published(jobs=[LAST["jobs"] - 900], ip=FALLS[:1])
    rescaled = {
        day: data if day == DAY else data.assign(jobs=data["jobs"] * 1000) for day, data in days.items()
    }
    histories = []
    for name, vintages in (("same", days), ("rescaled", rescaled)):
        spec = spec_of(vintages, output=tmp_path / name)
        nowcast.run(spec, DAY)
        summary = pd.read_parquet(nowcast.run(spec, LATER).directory / "news" / "summary.parquet")
        histories.append(
            [*pd.read_parquet(tmp_path / name / "history.parquet")["mean"], *summary["old"], *summary["new"]]
        )
    np.testing.assert_allclose(*histories)


def test_news_says_that_it_holds_an_older_fit(cli, small):
    assert "This holds the fit of 2016-07-29 fixed. For what a fresh fit gives" in cli("news", small).stdout
    fresh = json.loads(cli("fit", small, "--json").stdout)["nowcasts"][0]
    text = " ".join(cli("news", small).stdout.split())
    assert f"The newer fit of 2017-01-27 gives {fresh['mean']:.2f}." in text
    assert "holds the fit" not in cli("news", small, "--refit").stdout
