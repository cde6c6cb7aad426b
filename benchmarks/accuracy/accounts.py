"""US GDP from its parts and top-down, on real-time data, beside the published nowcasts.

python -m benchmarks.accuracy.accounts [--jobs N]
"""

import argparse
import sys
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.exercises import coverage, open_spec, rmse, run_backtest
from benchmarks.locations import DATA
from nowcast.analysis.contributions import component_tables
from nowcast.data.dataset import Dataset
from nowcast.estimators import estimate
from nowcast.estimators.running import one_thread

OURS = "nowcast"
EARLY, PANDEMIC = "2011Q1..2016Q4", "2020Q1..2021Q2"
ERAS = ("2017Q1..2019Q4", PANDEMIC, "2021Q3..2025Q1")
PUBLISHED = DATA / "benchmarks"
GROUPS = {  # as GDPNow has them: our parts, its columns, and the archive's series with their signs
    "Consumption": (["Consumption"], ["pceGoods", "pceServices"], {"RCON": 1}),
    "Fixed investment": (
        ["Business investment", "Residential investment"],
        ["fixedInv"],
        {"RINVBF": 1, "RINVRESID": 1},
    ),
    "Government": (["Government"], ["govt"], {"RG": 1}),
    "Net exports": (["Exports", "Imports"], ["netExports"], {"REX": 1, "RIMP": -1}),
    "Inventories": (["Inventories"], ["inventories"], {"RINVCHI": 1}),
}


def new_york_fed(file, header):
    wide = pd.read_excel(PUBLISHED / file, "Forecasts By Quarter", header=header, engine="calamine")
    long = wide.rename(columns={"Forecast Date": "as_of"}).melt("as_of", var_name="period", value_name="mean")
    return long.dropna()


def professional_forecasters():
    """The survey comes out in the middle of the quarter, and is not updated."""
    table = pd.read_excel(PUBLISHED / "spf_medianGrowth.xlsx", "RGDP", engine="calamine").query("YEAR > 2009")
    days = pd.to_datetime({"year": table["YEAR"], "month": 3 * table["QUARTER"] - 1, "day": 15})
    return pd.DataFrame({"as_of": days, "period": days.dt.to_period("Q"), "mean": table["drgdp2"]})


def outside_files(folder):
    """Keep what was published at the time: the New York Fed's first model from 2016, its second from 2023Q3."""
    first = new_york_fed("New-York-Fed-Staff-Nowcast_data_2002-present.xlsx", 13)
    tables = {
        "New York Fed": first[first["period"].between("2016Q1", "2021Q2")],
        "New York Fed 2.0": new_york_fed("nyfed_staff_nowcast_2.xlsx", 5).query("as_of >= '2023-09-08'"),
        "SPF": professional_forecasters(),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {"GDPNow": PUBLISHED / "gdpnow_history.csv"} | {name: folder / f"{name}.csv" for name in tables}


def early_spec(folder):
    """Before the weekly archive begins, its series are those of January 2017, cut by their publication lags."""
    *others, weekly = open_spec("us_accounts", OURS).resolved()["data"]
    known = pd.read_csv(weekly.pop("vintages")).query("vintage < '2017-02'")
    known.drop_duplicates(["series", "date"], keep="last").drop(columns="vintage").to_csv(
        folder / "2017.csv", index=False
    )
    return open_spec("us_accounts", OURS, data=[*others, weekly | {"latest": str(folder / "2017.csv")}])


def within(table, era):
    return table[table["period"].between(*era.split(".."))]


def by_era(errors, keys, eras=ERAS):
    """Return the RMSE, and in brackets the number of quarters."""

    def cell(era_errors):
        return f"{rmse(era_errors):.2f} ({len(era_errors)})"

    columns = {era: within(errors, era).groupby(keys, sort=False)["error"].agg(cell) for era in eras}
    return pd.DataFrame(columns).fillna("").to_string()


def backtests(jobs):
    options = {"releases": PUBLISHED / "gdp_releases.csv", "jobs": jobs}
    with tempfile.TemporaryDirectory() as name:
        options["outside"] = outside_files(Path(name))
        results = [
            run_backtest(early_spec(Path(name)), "2011-02", "2017-01", days_before=1, **options),
            run_backtest(
                open_spec("us_accounts", OURS), "2017-02", "2025-04", days_before=(1, 30), **options
            ),
        ]
    forecasts = pd.concat([result.forecasts for result in results]).dropna(subset="error")
    return forecasts[~forecasts["model"].isin(["ar", "no_change"])]


def released_contributions():
    """Return each group's contribution in the first vintage that holds a quarter, at real shares."""
    archive = pd.read_parquet(DATA / "us_accounts" / "components.parquet")
    archive["period"] = pd.to_datetime(archive["date"]).dt.to_period("Q")
    records = {}
    for period, vintage in archive[archive["period"] >= "2017Q1"].groupby("period")["vintage"].min().items():
        levels = (
            archive[archive["vintage"] <= vintage]
            .sort_values("vintage")
            .groupby(["period", "series"])["value"]
            .last()
        )
        plain = (levels[period] - levels[period - 1]) / levels[period - 1]["ROUTPUT"]
        whole = plain["ROUTPUT"]
        records[str(period)] = {
            group: 100
            * ((1 + whole) ** 4 - 1)
            / whole
            * sum(sign * plain[name] for name, sign in signs.items())
            for group, (_, _, signs) in GROUPS.items()
        }
    return records


def inside_the_pool(asked):
    """Fit on each day asked. Return the errors of the pool's members, and of our and GDPNow's contributions."""
    spec, released = open_spec("us_accounts", OURS), released_contributions()
    gdpnow = pd.read_csv(PUBLISHED / "gdpnow_contributions.csv", index_col="date")
    dataset, model, members, parts = Dataset(spec), None, [], []
    for day, period, actual in asked[["as_of", "period", "actual"]].itertuples(index=False):
        panel = dataset.panel(date.fromisoformat(day))
        model = estimate(panel, spec.model, model).model
        table = component_tables(model.adapt(panel).condition(panel))["components"]
        ours = table[table["period"] == period].set_index("component")["contribution"]
        pool, others = ours.sum(), ours["(other models)"]  # half the gap between the two members
        members += [("parts", period, pool - others - actual), ("top_down", period, pool + others - actual)]
        for group, (names, columns, _) in GROUPS.items():
            forecasts = {OURS: ours[names].sum(), "GDPNow": gdpnow.loc[:day, columns].iloc[-1].sum()}
            parts += [
                (group, name, period, mean - released[period][group]) for name, mean in forecasts.items()
            ]
    return (
        pd.DataFrame(members, columns=["model", "period", "error"]),
        pd.DataFrame(parts, columns=["component", "model", "period", "error"]),
    )


def main(jobs=1):
    """Print every figure, and return the forecasts."""
    forecasts = backtests(jobs)
    last, ours = forecasts[forecasts["horizon"] == 1], forecasts[forecasts["model"] == OURS]
    with one_thread():
        members, parts = inside_the_pool(ours[(ours["horizon"] == 1) & (ours["period"] >= "2017Q1")])
    print("\nUS GDP from the accounts: RMSE against the first release (quarters)")
    print(f"\nA day before\n{by_era(pd.concat([last, members]), 'model', (EARLY, *ERAS))}")
    print(f"\n30 days before\n{by_era(forecasts[forecasts['horizon'] == 30], 'model')}")
    for peer in ("GDPNow", "New York Fed 2.0"):
        shared = last[last["period"].isin(last.loc[last["model"] == peer, "period"])]
        era = EARLY if peer == "GDPNow" else ERAS[-1]
        print(f"\nA day before, in the quarters that {peer} covers\n{by_era(shared, 'model', [era])}")
    calm = ours[~ours["period"].between(*PANDEMIC.split(".."))]
    bands = calm.groupby([calm["period"].lt("2017Q1").map({True: EARLY, False: "since 2017"}), "horizon"])[
        "pit"
    ]
    print(
        f"\n90% bands outside {PANDEMIC}, by days before\n{bands.agg([coverage, 'count']).round(2).to_string()}"
    )
    print(f"\nContributions a day before, in points\n{by_era(parts, ['component', 'model'])}")
    return forecasts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=1)
    if not DATA.is_dir():
        sys.exit(
            f"{DATA}: no such folder. Set NOWCAST_TEST_DATA to the panels that docs/methods/accuracy.md lists."
        )
    main(parser.parse_args().jobs)
