"""Write an output folder like `format_1/`: python tests/store/make_format_1.py NEW_FOLDER

`format_1/` stands for the folders that users already have. Never replace it: when the format changes, keep a
new folder beside it.
"""

import sys
from datetime import date
from pathlib import Path

import pandas as pd

import nowcast
from nowcast.pipeline import run
from nowcast.store.models import save_model

SAMPLES = Path(__file__).parents[2] / "sample_data" / "us"
SPEC = """\
data:
  - latest: now.csv
series:
  GDPC1: {label: Real GDP, transform: pct_annualized}
  PAYEMS: {transform: diff, group: Labor}
  INDPRO: {transform: pct, group: Output}
targets: [GDPC1]
model: {factors: 1, lags: 1}
refit: never
output: results
"""
MODELS = {
    "pca": "{estimator: pca}",
    "student": "{student_t: 5, drifting_mean: 0.3}",
    "screened": "{outlier_limit: 2}",
    "pool": "{estimator: pool, models: {a: {estimator: em}, b: {estimator: bridge}}}",
    "drifting": "{estimator: time_varying}",
    "drawn": "{estimator: time_varying, volatility: wishart, draws: 5}",
    "variational": "{estimator: variational, draws: 10}",
    "gibbs": "{estimator: gibbs, draws: 40, burn_in: 10}",
}


def write_models(folder):
    """Save a model of every other kind, with its nowcasts."""
    for name, model in MODELS.items():
        spec = nowcast.load_spec(folder / "spec.yaml", [f"model={model}", "model.factors=1", "model.lags=1"])
        result, own = nowcast.fit(spec), folder / "models" / name
        own.mkdir(parents=True)
        fitted = result.estimate.model
        save_model(fitted.adapt(result.data) if name == "screened" else fitted, own)  # with its wild values
        result.nowcasts[["period", "mean", "std"]].to_csv(own / "nowcasts.csv", index=False)


def download(day, folder):
    table = pd.read_csv(SAMPLES / f"{day}.csv", index_col=0, dtype=str)
    table.loc["2008":, ["GDPC1", "PAYEMS", "INDPRO"]].to_csv(folder / "now.csv")


def main(folder):
    folder.mkdir()
    (folder / "spec.yaml").write_text(SPEC)
    run.refresh_report = lambda spec: None  # the page is large, and is never read back
    for day in ("2016-06-29", "2016-07-29"):
        download(day, folder)
        run.DailyJob(nowcast.load_spec(folder / "spec.yaml"), date.fromisoformat(day), apply_lags=False).run()
    write_models(folder)
    (folder / "results" / ".lock").unlink(missing_ok=True)
    for manifest in folder.rglob("manifest.json"):
        manifest.write_text(manifest.read_text().replace(f"{folder.resolve()}/", ""))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
