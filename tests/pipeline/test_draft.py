import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from nowcast import fit, load_spec
from nowcast.data.dataset import Dataset
from nowcast.errors import DataError, SpecError
from nowcast.pipeline.check import check
from nowcast.pipeline.draft import draft, draft_path
from tests.checks import published
from tests.checks.published import INDICATORS, economy, summed

NOISE = np.random.default_rng(0).normal(size=(120, 4))
MONTHS = pd.period_range("2010-01", periods=120, freq="M", name="date")
LEVELS = economy()
GDP = summed(LEVELS["gdp"])


def settings(spec, key):
    return {name: keys.get(key) for name, keys in spec["series"].items()}


def draft_spec(file, folder):
    return draft(file).save(draft_path([file], folder))


def init(cli, *arguments):
    return load_spec(json.loads(cli("init", *arguments, "--json").stdout)["spec"])


def test_a_draft_runs_as_it_stands(cli, tmp_path):
    growth = NOISE + NOISE[:, :1]
    table = pd.DataFrame(
        100 * np.exp((growth + 1).cumsum(axis=0) / 100), MONTHS, ["GDP", "NO", 'a: "b"', "survey"]
    )
    table["survey"], table["empty"] = growth[:, 3], np.nan
    table.loc[(MONTHS.month % 3 > 0) | (MONTHS == "2019-12"), "GDP"] = np.nan
    table.iloc[-1, 1] = np.nan
    table.to_csv(tmp_path / "my data.csv")
    path = draft_spec(tmp_path / "my data.csv", tmp_path / "specs")
    panel = Dataset(load_spec(path)).panel()
    assert [(one.frequency, one.transform, one.publication_lag) for one in panel.series] == [
        ("quarterly", "pct", "3m"),
        ("monthly", "log_diff", "1m"),
        ("monthly", "log_diff", "0m"),
        ("monthly", "level", "0m"),
    ]
    assert panel.targets == ("GDP",)
    assert path.read_text().count("# suggested") == 5
    cli("fit", path, "--set", "model={factors: 1}")
    with pytest.raises(SpecError, match="exists"):
        draft_spec(tmp_path / "my data.csv", tmp_path / "specs")


def test_a_new_york_fed_sheet_is_converted(tmp_path):
    (tmp_path / "data" / "US").mkdir(parents=True)
    for day in ("2020-01-10", "2020-01-17"):
        pd.DataFrame(NOISE[:, :2] + 9, MONTHS, ["A", "B"]).to_csv(tmp_path / "data" / "US" / f"{day}.csv")
    (tmp_path / "Spec.csv").write_text(
        "Model,SeriesID,SeriesName,Frequency,Block1-Global,Block2-Soft,Block3-Real,Transformation,Units,Category\n"
        "1,A,Jobs,m,1,0,1,chg,Persons,Labor\n1,B,Mood,m,1,0,0,lin,Index,Surveys\n0,C,Other,q,1,1,0,pca,,\n"
    )
    spec = load_spec(draft_spec(tmp_path / "Spec.csv", tmp_path))
    data = Dataset(spec)
    assert (spec.model.factors, len(data.vintage_dates())) == ({"global": 1, "real": 1}, 2)
    assert [(one.label, one.transform, one.blocks, one.group) for one in data.panel().series] == [
        ("Jobs", "diff", ("real",), "Labor"),
        ("Mood", "level", (), "Surveys"),
    ]


def test_like_series_get_like_transforms_and_rates_no_logarithm(monkeypatch):
    monkeypatch.setattr("nowcast.seasonal.x13.is_installed", lambda: False)
    generator = np.random.default_rng(3)

    def cycle(persistence):
        path = pd.Series(generator.normal(size=440)).ewm(alpha=1 - persistence).mean().to_numpy()[200:]
        return (path - path.mean()) / path.std()

    falling = np.linspace(12, 1, 240)
    table = LEVELS[["ip"]].assign(
        AT=falling + cycle(0.9) / 4,  # a yield that trends, under a name that tells nothing
        policy_rate=3 * falling + cycle(0.9),
        pmi=52 + 3 * cycle(0.95),
        business_confidence=100 + 8 * cycle(0.98),
        consumer_survey=10 * cycle(0.85),
        x=51 + 3 * cycle(0.95),
        housing_starts=1200 + 100 * cycle(0.5),
        cpi_food=LEVELS["jobs"] * (1 + np.sin(published.MONTHS.month.to_numpy() * np.pi / 6) / 20),
        cpi_rent=LEVELS["orders"],
    )
    assert settings(draft(table), "transform") == {
        **dict.fromkeys(["ip", "housing_starts"], "log_diff"),
        **dict.fromkeys(["AT", "policy_rate", "pmi", "business_confidence", "consumer_survey", "x"], "diff"),
        **dict.fromkeys(["cpi_food", "cpi_rent"], "yoy_pct"),
    }


@pytest.mark.parametrize("installed", [True, False])
def test_seasonal_series_are_adjusted_where_that_can_be_done(monkeypatch, installed):
    monkeypatch.setattr("nowcast.seasonal.x13.is_installed", lambda: installed)
    seasons = 1 + np.sin(published.MONTHS.month.to_numpy() * np.pi / 6) / 20
    table = LEVELS[INDICATORS].assign(retail=LEVELS["retail"] * seasons, cpi=LEVELS["gdp"] * seasons)
    spec = draft(table, targets="cpi")
    adjusted = [name for name, value in settings(spec, "seasonal_adjustment").items() if value]
    transforms = [spec["series"][name]["transform"] for name in ("ip", "retail", "cpi")]
    if installed:
        assert (adjusted, transforms) == (["retail", "cpi"], ["log_diff", "log_diff", "yoy_pct"])
    else:
        assert (adjusted, transforms) == ([], ["log_diff", "yoy_pct", "yoy_pct"])
    assert [warning.code for warning in spec.warnings] == ([] if installed else ["adjustment_proposed"])


def test_a_draft_sets_the_keys_that_check_would_ask_for():
    monthly = LEVELS[INDICATORS].assign(
        retail=published.since_january(LEVELS["retail"]),
        exports=published.january_in_february(LEVELS["exports"]),
        orders=100 * LEVELS["orders"].pct_change(12),
    )
    years = published.dated_by_ends(summed(LEVELS["jobs"][3:-9], "Y-MAR")).rename("tax")
    spec = draft(monthly, 100 * GDP.pct_change(), years)
    given = {"retail": "year_to_date", "orders": "yoy_pct", "gdp": "pct"}
    assert settings(spec, "given_as") == dict.fromkeys([*INDICATORS, "tax"]) | given
    assert (spec["series"]["exports"]["joined_months"], spec["series"]["tax"]["year_end"]) == ([1, 2], 3)
    assert spec["series"]["retail"]["transform"] == spec["series"]["exports"]["transform"] == "log_diff"
    assert spec.warnings[0].code == "keys_inferred"
    assert all(name in spec.warnings[0] for name in [*given, "exports", "tax"])
    assert [finding.message for finding in check(spec).findings if finding.severity != "note"] == []


@pytest.mark.parametrize(
    ("target", "transform", "role", "other_prices"),
    [
        ("CPIAUCSL", "pct", "prices", "log_diff"),
        ("PAYEMS", "diff", "employment", "log_diff2"),
        ("UNRATE", "diff", "unemployment", "log_diff2"),
        ("HOUST", "pct", None, "log_diff2"),
        ("GDPC1", "pct_annualized", None, "log_diff2"),
    ],
)
def test_a_target_is_drafted_as_it_is_quoted(tmp_path, target, transform, role, other_prices):
    names = ["CPIAUCSL", "OILPRICEx", "PAYEMS", "UNRATE", "HOUST"]
    table = LEVELS[INDICATORS].set_axis(names, axis=1).to_csv()
    (tmp_path / "md.csv").write_text(table.replace("\n", "\nTransform:,6,6,5,2,4\n", 1))
    series = draft(tmp_path / "md.csv", GDP.rename("GDPC1"), targets=target)["series"]
    assert (series[target]["transform"], series[target].get("role")) == (transform, role)
    assert series["OILPRICEx"]["transform"] == other_prices


def test_roles_come_from_a_table_of_descriptions_or_else_from_the_words(tmp_path):
    LEVELS[INDICATORS].to_csv(tmp_path / "data.csv")
    (tmp_path / "series.csv").write_text("name,label,role\norders,Hotels,services\nip,Output,indicator\n")
    roles = ["production", "retail_sales", "exports", "employment", "services"]
    assert settings(draft(tmp_path), "role") == dict(zip(INDICATORS, roles, strict=True))


def test_a_table_of_descriptions_with_dates_is_not_taken_for_data(tmp_path):
    LEVELS[INDICATORS].to_csv(tmp_path / "data.csv")
    rows = [f"{name},All {name},{30 + at},2005-0{at + 1}-01,2024-12-01" for at, name in enumerate(INDICATORS)]
    (tmp_path / "series.csv").write_text("\n".join(["name,label,lag_days,first,last", *rows]))
    spec = draft(tmp_path)
    assert (settings(spec, "label"), spec.warnings) == ({name: f"All {name}" for name in INDICATORS}, ())
    assert spec["series"]["retail"]["publication_lag"] == "31d"


def test_a_draft_of_dataframes_fits_and_shows_its_edits(tmp_path):
    spec = draft(LEVELS[INDICATORS], GDP[:-1], targets="gdp")
    assert spec["model"] == {"estimator": "auto"}
    spec["model"] = {"factors": 1, "tolerance": 1e-4}
    del spec["series"]["jobs"]
    assert "jobs" not in repr(spec)
    nowcast = fit(spec).nowcasts.set_index("period").loc["2024Q4"]
    assert abs(nowcast["mean"] - 100 * GDP.pct_change().iloc[-1]) < 3 * nowcast["std"] < 1.5
    with pytest.raises(SpecError, match="DataFrame"):
        spec.save(tmp_path / "spec.yaml")
    with pytest.raises(SpecError, match='Did you mean "gdp"'):
        draft(GDP, targets="gpd")


def test_several_files_share_their_names_out(cli, tmp_path):
    LEVELS[INDICATORS].to_csv(tmp_path / "home.csv")
    economy(seed=1)[["ip"]].to_csv(tmp_path / "abroad.csv")
    pd.concat([summed(LEVELS["retail"]), GDP], axis=1).to_csv(tmp_path / "accounts.csv")
    spec = init(cli, "out", "--from", "home.csv", "--from", "abroad.csv", "accounts.csv")
    rows = check(spec).series.set_index("series")
    assert rows["source"].to_dict() == dict.fromkeys(INDICATORS, "../home.csv") | {
        "ip_abroad": "../abroad.csv",
        "gdp": "../accounts.csv",
    }
    assert (spec.targets, spec.series["gdp"].publication_lag) == (("gdp",), "1m")


def test_a_folder_gives_vintages_frequencies_and_descriptions(cli, tmp_path):
    folder = tmp_path / "my [data]"
    (folder / "monthly").mkdir(parents=True)
    for end in ("2024-11", "2024-12"):
        LEVELS[INDICATORS][:end].to_csv(folder / "monthly" / f"{end}.csv")
        GDP[:-1].to_csv(folder / f"gdp_{end}.csv")
    (folder / "series.csv").write_text(
        "code,description,group,log_trans\nip,Output,Hard,True\njobs,Jobs,Labour,False\n"
    )
    (folder / "readme.txt").write_text("Downloaded on Friday.\n")
    printed = cli("init", "--from", folder, "--json")
    assert "Skipped my [data]/readme.txt" in printed.stderr
    assert json.loads(printed.stdout)["warning_codes"] == ["source_skipped"]
    data = Dataset(load_spec("my_data.yaml"))
    series = {one.name: (one.frequency, one.label, one.group, one.transform) for one in data.panel().series}
    assert series["jobs"] == ("monthly", "Jobs", "Labour", "diff")
    assert series["gdp"] == ("quarterly", "gdp", "", "pct")
    assert (len(series), len(data.vintage_dates())) == (6, 2)
    assert not any(keys.publication_lag for keys in data.spec.series.values())


def test_hints_reach_their_files_and_the_draft(cli, tmp_path):
    LEVELS[INDICATORS].mask(LEVELS[INDICATORS] < 100.3, -999).to_csv(tmp_path / "monthly.csv")
    years = summed(LEVELS["gdp"][3:-9], "Y-MAR")
    years.set_axis([f"FY{year - 1}-{year % 100:02}" for year in years.index.year]).to_csv(
        tmp_path / "years.csv"
    )
    files = ("--from", "monthly.csv", "--from", "years.csv")
    assert "--hint" in cli("init", *files, code=2).stderr
    assert 'Did you mean "sheet"' in cli("init", *files, "--hint", "sheat=1", code=2).stderr
    spec = init(cli, *files, "--hint", "monthly.csv:missing=-999", "--hint", "year_end=3")
    assert [source.missing for source in spec.data] == [("-999",), ()]
    assert {name: one.year_end for name, one in spec.series.items() if one.year_end} == {"gdp": 3}


@pytest.mark.parametrize(
    ("content", "code", "offers_hints"),
    [
        ("date,a\nFY2020,1\nFY2021,2\n", "year_end_missing", True),
        ("date,a\n01/01/2020,1\n01/02/2020,2\n02/01/2020,3\n02/02/2020,3\n", "invalid_date", True),
        ("date,a\n2020-01,1\n2020-02,x1\n2020-03,2\n", "invalid_number", True),
        ("date,a\n2020-01,1\n2020-01,2\n2020-02,2\n", "conflicting_values", True),
        ('date,a\n2020-01,1\n2020-02,"2\n', "damaged_file", False),
        ("date,a\n2020-01,1\n2020-02,2\n", "too_few_observations", False),
    ],
)
def test_an_errors_code_decides_whether_hints_are_offered(tmp_path, content, code, offers_hints):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(DataError) as caught:
        draft(tmp_path / "a.csv")
    assert (caught.value.code, "--hint" in str(caught.value)) == (code, offers_hints)


def test_a_warning_is_kept_whatever_words_the_files_name_has(tmp_path):
    file = tmp_path / "missing throughout.csv"
    file.write_text(LEVELS[["ip"]].assign(empty=np.nan).to_csv() + "Sum,5,\n")
    assert [warning.code for warning in draft(file).warnings] == ["cells_skipped", "series_left_out"]


def toolbox_workbook(path, code=3):
    book = Workbook()
    tables = {"Quarterly": (GDP.to_frame(), [code], [1]), "Monthly": (LEVELS[["ip", "jobs"]], [1, 2], [1, 2])}
    for title, (table, codes, groups) in tables.items():
        sheet = book.create_sheet(title)
        if title == "Quarterly":
            sheet.append(["Updated on Friday"])
        for row in (
            ["transfo", *codes],
            ["groups", *groups],
            ["date", *table],
            [None, *(f"All {n}" for n in table)],
        ):
            sheet.append(row)
        for period, values in table.iterrows():
            sheet.append([period.end_time.date(), *values])
    book.create_sheet("Groups").append(["Output", "Labour"])
    blocks = book.create_sheet("blocks")
    for row in ([None, "All", "Hard"], ["ip", 1, 1], ["jobs", 1, 0], ["gdp", 1, 1]):
        blocks.append(row)
    book.save(path)
    return path


def test_the_ecb_toolbox_workbook_is_converted(cli, tmp_path):
    spec = init(cli, "--from", toolbox_workbook(tmp_path / "data.xlsx"))
    assert [
        (one.name, one.label, one.transform, one.group, one.blocks) for one in Dataset(spec).panel().series
    ] == [
        ("ip", "All ip", "log_diff", "Output", ("hard",)),
        ("jobs", "All jobs", "diff", "Labour", ()),
        ("gdp", "All gdp", "log_diff_annualized", "Output", ("hard",)),
    ]
    assert spec.targets == ("gdp",)
    assert "0, 1, 2 or 3" in cli("init", "--from", toolbox_workbook(tmp_path / "bad.xlsx", 9), code=2).stderr


def test_real_folders_draft_what_an_economist_would_choose(shared_data):
    fred = draft(shared_data / "fred_md")
    assert fred["targets"] == [
        name for name, frequency in settings(fred, "frequency").items() if frequency == "quarterly"
    ]
    assert (fred["targets"], fred["series"]["PAYEMS"]["group"]) == (["GDPC1"], "Labor Market")
    chosen = pd.read_csv(shared_data / "euro_bm14" / "series.csv", index_col=0)["log_trans"]
    assert settings(draft(shared_data / "euro_bm14"), "transform") == chosen.map(
        {True: "log_diff", False: "diff"}
    ).to_dict() | {"gdp": "pct"}
    unaided = settings(draft(shared_data / "euro_bm14" / "monthly.csv"), "transform")
    assert {unaided[name] for name in unaided if name.startswith(("ecs_", "pms_", "ir_"))} == {"diff"}
