import io
import json
import re
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.errors import NowcastError
from tests.supposed import DATA, DAY, FALLS, LAST, LATER, SERIES, SPEC, published, spec_of


@pytest.fixture(scope="module")
def fitted():
    return nowcast.fit(SPEC)


@pytest.fixture(scope="module")
def assume(fitted):
    return lambda *texts, **more: nowcast.next_releases(SPEC, DAY, texts, model=fitted, **more)


@pytest.fixture(scope="module")
def come_true(fitted):
    def news(data):
        return nowcast.news(spec_of({DAY: DATA, LATER: data}), model=fitted)

    return news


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
def test_a_scenario_is_the_news_that_would_come(assume, come_true, fitted, texts, paths):
    result, actual = assume(*texts), come_true(published(**paths)).summary
    np.testing.assert_allclose(result.nowcasts["mean"], actual["new"], atol=1e-9)
    np.testing.assert_allclose(result.baseline["mean"], fitted.nowcasts["mean"])
    assert abs(actual["new"] - actual["old"]).max() > 0.01
    assert not result.warnings


def test_an_end_point_conditions_on_the_sum_of_the_changes(assume, fitted):
    result = assume(f"ip@2024-12={FALLS[-1]}")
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


def test_later_changes_and_the_end_points_of_inputs(assume):
    table = assume("real@2024-12=-3%", "ip@2024-11=1%").tables["assumptions"].query("assumed")
    assert dict(zip(table["series"], table["percent"], strict=True)) == pytest.approx({"ip": 1, "real": -3})
    table = assume(f"sales@2024-11={1.01**2 * LAST['sales']}", "prices=0%,0%").tables["assumptions"]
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
        (["ip=-500"], "log_diff needs a positive value"),
        (["ip=-100%"], "leaves nothing"),
        (["sales=1%", f"prices+={-LAST['prices']}"], "division by zero"),
    ],
)
def test_slips_are_named(assume, texts, words):
    with pytest.raises(NowcastError, match=words):
        assume(*texts)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("ip=-20%", "implausible_assumption", "extreme"),
        (f"ip={0.7 * LAST['ip']}", "implausible_assumption", "extreme"),
        ("rate=5.1%", "ambiguous_assumption", "leave out the %"),
    ],
)
def test_doubtful_values_are_flagged(assume, text, code, words):
    warning = assume(text).warnings[0]
    assert warning.code == code
    assert words in warning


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
        b"date,ip,gdp,rate\n01/07/2024,,0.2%,\n01/10/2024,-1%,,5.5\n01/11/2024,-0.5%,,\n",
        workbook(
            [
                ["date", "ip", "gdp", "rate"],
                ["2024Q3", None, 0.002, None],
                ["2024-10", -0.01, None, 5.5],
                ["2024-11", -0.005, None, None],
            ]
        ),
    ],
    ids=["long", "continental", "wide", "day first", "workbook"],
)
def test_a_file_is_its_assumptions(assume, tmp_path, content):
    (tmp_path / "scenario").write_bytes(content)
    found, expected = assume(scenario=tmp_path / "scenario"), assume("ip=-1%,-0.5%", "gdp=0.2%", "rate=5.5")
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
def test_faults_in_a_file_are_located(assume, tmp_path, text, words):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(NowcastError, match=words):
        assume(scenario=tmp_path / "s.csv")


def test_mappings_and_frames(assume, fitted):
    expected = assume("ip=-1%,0%").nowcasts
    mapped = nowcast.next_releases(SPEC, DAY, {"ip": ["-1%", "0%"]}, model=fitted)
    frame = pd.DataFrame({"ip": ["-1%", "0%"]}, pd.period_range("2024-10", periods=2, freq="M"))
    for result in (mapped, assume(scenario=frame)):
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


@pytest.mark.parametrize(
    ("name", "day", "forecast"), [("sales", "2024-11-14", "implied"), ("prices", "2024-11-11", "trend")]
)
def test_each_input_of_a_formula_has_its_own_impact(assume, name, day, forecast):
    (row,) = assume().releases.query("period == '2024Q4' and series == @name").itertuples()
    assert (row.date, row.derived, row.forecast) == (day, "real", forecast)
    assert row.impact * (1 if name == "sales" else -1) > 1e-3
    for surprise in (0, 1):
        result = assume(f"{name}={row.level + surprise * row.level_std}")
        move = result.tables["summary"].set_index("period")["releases"]
        assert move["2024Q4"] == pytest.approx(surprise * row.impact, abs=1e-6)


def test_other_inputs_are_held_at_their_forecasts(assume, come_true):
    trend = (LAST["prices"] / DATA["prices"].iloc[-13]) ** (1 / 12)
    sales = LAST["sales"] * np.array([1.01, 1.01**2])
    for texts, prices in (([], [trend, trend**2]), (["prices=0.5%"], [1.005, 1.005 * trend])):
        result, prices = assume("sales=1%,1%", *texts), LAST["prices"] * np.array(prices)
        held = result.tables["assumptions"].query("held")
        assert set(held["series"]) == {"prices"}
        np.testing.assert_allclose(held["value"], prices[len(texts) :])
        actual = come_true(published(sales=sales, prices=prices)).summary
        np.testing.assert_allclose(result.nowcasts["mean"], actual["new"], atol=1e-9)


def test_the_periods_before_an_inputs_change_are_no_news(assume):
    news = assume("sales@2024-12=2%").tables["news"].query("period == '2024Q4'").set_index("observed_period")
    np.testing.assert_allclose(news["impact"][["2024-10", "2024-11"]], 0, atol=1e-6)
    assert news["impact"]["2024-12"] > 0.01


def test_named_scenarios_are_kept_side_by_side(fitted, tmp_path):
    def save(text, name, spec=SPEC, model=fitted):
        result = nowcast.next_releases(spec.with_output(tmp_path), DAY, text, name=name, model=model)
        assert result.save().parent == tmp_path / "next"
        return result

    save("ip=2%", "other fit", model=nowcast.fit(spec_of({DAY: DATA}, model={"factors": 1, "lags": 2})))
    save("ip=-2%", "../Strike")
    results = {name: save(text, name) for name, text in (("../Strike", "ip=-1%"), ("strike", "gdp=1%,1%"))}
    table = save((), None).tables["scenarios"]
    assert list(table["scenario"].unique()) == ["", "../Strike", "strike"]
    assert len(list((tmp_path / "next").iterdir())) == 4
    for name, result in results.items():
        rows, moves = table.query(f"scenario == {name!r} and measure == 'period'"), result.tables["summary"]
        np.testing.assert_allclose(rows["difference"], moves["new"] - moves["old"], atol=1e-12)
    gdp = DATA["gdp"].dropna().to_numpy()
    growth = 100 * (np.r_[gdp[-2:], gdp[-1] * 1.01, gdp[-1] * 1.01**2].sum() / gdp[-6:-2].sum() - 1)
    years = table.query("measure == 'year' and period == '2024'").set_index("scenario")["mean"]
    assert years["strike"] == pytest.approx(growth)
    assert years[""] == pytest.approx(fitted.tables["outlook"]["mean"][0])


@pytest.mark.parametrize(
    ("texts", "name"), [((), "calm"), (["ip=1%"], " "), (["ip=1%"], "a\x1b"), (["ip=1%"], 3)]
)
def test_a_name_that_cannot_serve_is_refused(assume, texts, name):
    with pytest.raises(NowcastError, match="--name"):
        assume(*texts, name=name)


@pytest.mark.parametrize("transform", ["pct_annualized", "yoy_pct"])
def test_a_percentage_is_not_taken_for_the_targets_own_rate(transform):
    spec = spec_of({DAY: DATA}, series=SERIES | {"gdp": SERIES["gdp"] | {"transform": transform}})
    fit = nowcast.fit(spec)
    result = nowcast.next_releases(spec, None, "gdp=1.5%", model=fit)
    (warning,) = [warning for warning in result.warnings if warning.code == "ambiguous_assumption"]
    assert f"where that is {result.tables['summary']['new'][0]:.2f}" in warning
    for remedy in re.search(r"write (\S+), or (\S+)\.$", warning).groups():
        meant = nowcast.next_releases(spec, None, remedy, model=fit)
        assert meant.tables["summary"]["new"][0] == pytest.approx(1.5, abs=1e-3)


def test_a_release_that_enters_several_series_has_one_effect():
    series = SERIES | {"prices": {"transform": "log_diff", "publication_lag": "20d"}}
    spec = spec_of({DAY: published(sales=[LAST["sales"]])}, series=series)
    fit = nowcast.fit(spec)
    (row,) = (
        nowcast.next_releases(spec, model=fit)
        .releases.query("period == '2024Q4' and series == 'prices'")
        .itertuples()
    )
    low, high = (
        nowcast.next_releases(spec, None, f"prices={level}", model=fit).nowcasts["mean"][1]
        for level in (row.level, row.level + row.level_std)
    )
    assert (row.derived, row.impact) == ("real", pytest.approx(high - low))


@pytest.mark.parametrize("settings", [{"given_as": "year_to_date"}, {"joined_months": [1, 2]}], ids=str)
def test_a_change_is_of_the_periods_own_level(settings):
    ip, months = DATA["ip"], DATA.index
    joined = ip.where(months.month != 2, ip + ip.shift()).where(months.month != 1)
    data = DATA.assign(ip=ip.groupby(months.year).cumsum() if "given_as" in settings else joined)
    spec = spec_of({DAY: data}, series=SERIES | {"ip": SERIES["ip"] | settings})
    result = nowcast.next_releases(spec, None, "ip@2024-10..2025-03=0%")
    flat = LAST["ip"] * np.array([1, 1, 1, 2, 1])
    if "given_as" in settings:
        flat = np.r_[data["ip"].iloc[-1] + LAST["ip"] * np.arange(1, 4), LAST["ip"] * np.arange(1, 4)]
    np.testing.assert_allclose(result.tables["assumptions"]["value"], flat)
    assert not any("--assume" in warning for warning in result.warnings)


def test_a_formulas_input_is_summed_over_joined_months_too():
    sales, months = DATA["sales"], DATA.index
    data = DATA.assign(sales=sales.where(months.month != 2, sales + sales.shift()).where(months.month != 1))
    joined = {name: SERIES[name] | {"joined_months": [1, 2]} for name in ("sales", "real")}
    flat = [f"{name}@2024-10..2025-03=0%" for name in ("sales", "prices")]
    result = nowcast.next_releases(spec_of({DAY: data}, series=SERIES | joined), None, flat)
    assumed = result.tables["assumptions"].query("series == 'sales'")
    np.testing.assert_allclose(assumed["value"], LAST["sales"] * np.array([1, 1, 1, 2, 1]))


def test_freds_dates_replace_the_lags(assume, monkeypatch):
    schedule = SimpleNamespace(release=lambda end, as_of, expected: end + timedelta(1))
    monkeypatch.setattr("nowcast.pipeline.dating.scheduled_releases", lambda spec: {"sales": schedule})
    first, second = assume().releases.query("period == '2024Q4'").head(2).itertuples()
    assert (first.series, first.date, first.dated_by, second.dated_by) == (
        "sales",
        "2024-11-01",
        "FRED",
        "lag",
    )


def test_a_weekly_targets_next_release_is_its_open_month():
    days = pd.date_range("2005-01-07", "2024-10-11", freq="7D")
    noise = np.exp(0.01 * np.random.default_rng(0).normal(size=len(days)))
    weekly = pd.Series(
        DATA["gdp"].bfill().reindex(days.to_period("M")).ffill().to_numpy() * noise, days, name="w"
    )
    data = [{"vintages": {DAY: one}} for one in (DATA, weekly)]
    spec = spec_of({}, data=data, series=SERIES | {"w": {"transform": "log_diff"}}, targets=["w"])
    (row,) = nowcast.next_releases(spec).releases.query("series == 'w' and period == '2024-10'").itertuples()
    assert (row.observed_period, row.weight) == ("2024-10", pytest.approx(1))
    moves = nowcast.next_releases(spec, None, f"w={row.level + row.level_std}").tables["summary"]
    assert moves["new"][0] - moves["old"][0] == pytest.approx(row.impact) != 0
    spec = spec_of({}, data=data, series=SERIES | {"w": {"transform": "log_diff"}})
    as_indicator = nowcast.next_releases(spec).releases.query("series == 'w'")
    assert set(as_indicator["observed_period"]) == {"2024-10"} and as_indicator["impact"].all()


def test_a_lone_assumption_has_the_whole_move_under_student_t(cli, small):
    options = "--as-of", "2016-06-29", "--assume", "INDPRO=-3%", "--set", "model.student_t=5", "--json"
    move = json.loads(cli("next", small, *options).stdout)["summary"][0]
    assert move["releases"] == pytest.approx(move["new"] - move["old"])
    assert move["releases"] < -0.1
