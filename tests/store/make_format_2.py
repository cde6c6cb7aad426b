"""Write an output folder like `format_2/`: python tests/store/make_format_2.py NEW_FOLDER

The economy is simulated. Never replace `format_2/`: when the format changes, keep a new folder beside it.
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

import nowcast
from nowcast.pipeline import run
from nowcast.store.models import save_model

SPEC = """\
data:
  - latest: now.csv
series:
  gdp: {transform: pct_annualized, publication_lag: 28d}
  spending: {transform: log_diff, publication_lag: 28d}
  stocks: {transform: level, publication_lag: 28d}
  real_sales: {formula: sales / prices, transform: log_diff, publication_lag: 10d}
  output: {transform: log_diff, publication_lag: 10d}
  jobs: {transform: log_diff, publication_lag: 10d}
targets: [gdp]
model: {estimator: auto}
refit: never
output: results
"""
PARTS = "{spending: {indicators: {real_sales: 1}}, stocks: {stocks: true, indicators: [output]}}"
MODELS = {  # overrides of the spec
    "pool": [
        "model={estimator: pool, factors: 1, average: quantiles, leave_out: {top: [spending, stocks]}, models: {"
        f"parts: {{estimator: components, parts: {PARTS}, fill: [real_sales]}}, "
        "top: {estimator: bridge, compound: true}}}"
    ],
    "year_on_year": ["model={factors: 1}", "series.gdp.transform=yoy_pct"],
    "own_errors": [
        "model={factors: 1, slow_errors: own, min_error_share: 0.2}",
        "series.jobs.across_gaps=true",
    ],
}


def write_economy(folder):
    random, months = np.random.default_rng(0), pd.period_range("2009-01", "2016-06", freq="M")
    cycle = np.convolve(random.normal(0, 0.3, len(months)), 0.7 ** np.arange(12))[: len(months)]
    growth = 0.2 + cycle[:, None] + random.normal(0, 0.3, (len(months), 4))
    table = pd.DataFrame(
        100 * np.exp(growth.cumsum(axis=0) / 100), months, ["spending", "sales", "output", "jobs"]
    )
    table["prices"] = 1.002 ** np.arange(len(months))
    table["sales"] *= table["prices"]
    table["stocks"] = random.normal(0.5, 0.2, len(months))
    table["gdp"] = table["spending"] + table["stocks"]
    slow = ["spending", "stocks", "gdp"]
    table[slow] = table[slow].rolling(3).mean()
    table.loc[(months.month % 3 > 0) | (months > "2016-03"), slow] = np.nan
    table.loc[months[40], "jobs"] = np.nan
    table.round(4).to_csv(folder / "now.csv", index_label="date")


def write_models(folder, models, as_of=None):
    for name, overrides in models.items():
        result = nowcast.fit(nowcast.load_spec(folder / "spec.yaml", overrides), as_of)
        place = folder / "models" / name
        place.mkdir(parents=True)
        save_model(result.estimate.model, place)
        (place / "overrides.txt").write_text("\n".join(overrides) + "\n")
        result.nowcasts[["period", "mean", "std"]].to_csv(place / "nowcasts.csv", index=False)


def main(folder):
    folder.mkdir()
    (folder / "spec.yaml").write_text(SPEC)
    write_economy(folder)
    run.refresh_report = lambda spec: None  # the page is large, and is never read back
    for day in ("2016-05-15", "2016-06-15"):
        run.DailyJob(nowcast.load_spec(folder / "spec.yaml"), date.fromisoformat(day)).run()
    write_models(folder, MODELS)
    (folder / "results" / ".lock").unlink(missing_ok=True)
    for manifest in folder.rglob("manifest.json"):
        manifest.write_text(manifest.read_text().replace(f"{folder.resolve()}/", ""))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
