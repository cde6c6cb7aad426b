"""The 26 economies of the folder `world`, as specs."""

import csv
import json

import nowcast
from benchmarks.accuracy.exercises import HERE
from benchmarks.locations import DATA

WORLD = DATA / "world"
GDP = {"transform": "pct", "publication_lag": "45d"}
# By the part of a series' name before any underscore.
ROLES = {
    "ip": "production",
    "retail": "retail_sales",
    "exports": "exports",
    "imports": "imports",
    "unemployment": "unemployment",
    "ec": "survey",
    "cpi": "prices",
    "stocks": "share_prices",
    "short": "interest_rate",
    "long": "interest_rate",
    "fx": "exchange_rate",
    "reer": "exchange_rate",
}


def codes():
    return sorted(folder.name for folder in WORLD.iterdir() if folder.is_dir())


def economy_spec(code, name="auto", model=None, roles=True):
    series = {}
    for row in csv.DictReader((WORLD / code / "series.csv").read_text(encoding="utf-8").splitlines()):
        series[row["name"]] = {
            "transform": row["transform"].replace("dlog", "log_diff"),
            "publication_lag": f"{row['lag_days']}d",
            "role": ROLES.get(row["name"].partition("_")[0]) if roles else None,
        }
    keys = {
        "name": name,
        "data": [{"latest": str(WORLD / code / f"{file}.csv")} for file in ("monthly", "quarterly")],
        "series": series | {"gdp": GDP},
        "model": model or {"estimator": "auto"},
    }
    overrides = [f"{key}={json.dumps(value)}" for key, value in keys.items()]
    return nowcast.load_spec(HERE / "specs" / "world.yaml", overrides)
