"""Choose the configurations, on data that end before each evaluation span begins.

    python -m benchmarks.accuracy.choose [us | general] [--jobs N]

Each candidate is replayed alone. An equal-weight pool's error is the mean of its members', so every pair is
scored from those. Student-t errors are not put to the vote, as no span here holds a shock like 2020's: candidates
are Gaussian, and the winner is then shown with them.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.exercises import coverage, mae, open_spec, replay, rmse, third_months, uk_windows
from benchmarks.locations import DATA

SPENDING = ["PCEC96", "RSAFS", "BOPTEXP", "BOPTIMP", "TTLCONS", "HOUST", "BUSINV", "AMDMVS", "AMDMTI"]
INDICATORS = {
    "all": ["*"],
    "spending": [*SPENDING, "INDPRO", "PAYEMS"],
    "deflated": [*SPENDING, "INDPRO", "PAYEMS", "CPIAUCSL", "IR", "IQ"],
}
DRIFTS = {"": {}, " drift": {"drifting_mean": 0.3}}
EM = {"estimator": "em", "tolerance": 1e-5}
BRIDGE = {"estimator": "bridge"}


def us_candidates():
    models = {}
    for drift, options in DRIFTS.items():
        models[f"em{drift}"] = EM | options
        models[f"em 2x2{drift}"] = EM | options | {"factors": 2, "lags": 2}
        for (name, indicators), lags in itertools.product(INDICATORS.items(), (0, 1)):
            own = {"indicators": indicators, "indicator_lags": lags, "target_lags": lags}
            models[f"bridge {name}{' lagged' * lags}{drift}"] = BRIDGE | options | own
    spending = models["bridge spending drift"]
    models["bridge spending drift 3x2"] = spending | {"factors": 3, "lags": 2}
    models["bridge spending faster drift"] = spending | {"drifting_mean": 0.6}
    models["bridge spending drift from 1993"] = spending  # most spending series begin in 1992
    return models


def general_candidates():
    models = {}
    for drift, options in DRIFTS.items():
        models[f"em{drift}"] = EM | options
        for lags in (0, 4):
            models[f"bridge, {lags} own lags{drift}"] = BRIDGE | options | {"target_lags": lags}
    return models


def us_before_2017(models, **options):
    """Replay 2005Q1 to 2016Q3 on pseudo vintages, cut from the last true one of 2016."""
    rows = pd.read_csv(DATA / "us_realtime" / "weekly_vintages_long.csv").query("vintage < '2017'")
    rows = rows.sort_values("vintage", kind="stable").drop_duplicates(["series", "date"], keep="last")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "us_2016.csv"
        rows.pivot(index="date", columns="series", values="value").to_csv(path)
        data, starts = [{"latest": str(path)}], {name: name.partition(" from ")[2] or 1985 for name in models}
        specs = [
            open_spec("us_realtime", name, model, data=data, sample={"start": starts[name]})
            for name, model in models.items()
        ]
        result = replay(specs, "2005-02-15", "2016-11-15", days_before=(1, 45), refit="yearly", **options)
    return {f"{days} days": (own, rmse) for days, own in result.forecasts.groupby("horizon")}


def others_before_their_spans(models, **options):
    def specs(panel):
        return [open_spec(panel, name, model) for name, model in models.items()]

    options |= {"refit": "yearly"}
    return {
        "euro 1993-99": (third_months(specs("euro_small"), "1993-01", "1999-12", **options), rmse),
        "fred 1995-2004": (third_months(specs("fred_md"), "1995-01", "2004-12", **options), rmse),
        "uk 2015-18": (uk_windows(specs("uk_trade"), "2015-07", "2018-06", **options), mae),
    }


def rank(exercises, names):
    """Return each candidate's and each pair's loss over the mean's, best first, and the singles' coverage."""
    teams = [(name,) for name in (*names, "ar", "no_change")] + list(itertools.combinations(names, 2))
    losses, covered = {}, []
    for label, (forecasts, loss) in exercises.items():
        errors = forecasts.pivot(index=["as_of", "series", "period"], columns="model", values="error")
        losses[label] = {
            " + ".join(team): loss(errors[list(team)].mean(axis=1)) / loss(errors["mean"]) for team in teams
        }
        covered.append(forecasts.groupby("model")["pit"].agg(coverage).rename(f"90% {label.split()[0]}"))
    table = pd.DataFrame(losses)
    return table.assign(average=table.mean(axis=1)).join(covered).sort_values("average")


def show(title, table):
    """Print every single model, and the pairs among the best eight."""
    shown = table[~table.index.str.contains(" + ", regex=False) | table.index.isin(table.index[:8])]
    print(f"{title}\n{shown.round(3).to_string(na_rep='')}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", nargs="?", choices=["us", "general"])
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    choices = {
        "us": (us_candidates, us_before_2017),
        "general": (general_candidates, others_before_their_spans),
    }
    for which in [arguments.which] if arguments.which else choices:
        candidates, run = choices[which]
        models = candidates()
        table = rank(run(models, jobs=arguments.jobs), list(models))
        show(f"{which}: loss over the historical mean's", table)
        winner = {name: models[name] | {"student_t": 5} for name in table.index[0].split(" + ")}
        show("The winner, with Student-t errors", rank(run(winner, jobs=arguments.jobs), list(winner)))


if __name__ == "__main__":
    main()
