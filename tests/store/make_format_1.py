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
    (folder / "results" / ".lock").unlink(missing_ok=True)
    for manifest in folder.rglob("manifest.json"):
        manifest.write_text(manifest.read_text().replace(f"{folder.resolve()}/", ""))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
