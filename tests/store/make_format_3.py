"""Write an output folder like `format_3/`: python -m tests.store.make_format_3 NEW_FOLDER

The economy is simulated. Never replace a released fixture: when the format changes, keep a new folder beside it.
"""

import sys
from pathlib import Path

import nowcast
from nowcast.pipeline import run
from tests.store.make_format_2 import SPEC, write_economy, write_models

OPINIONS = """\
judgement:
  - {series: gdp, period: 2016Q2, add: -0.3, reason: Port strike, by: Research}
  - {series: output, period: 2016-05, assume: "-0.5%", reason: Floods}
  - {series: prices, period: 2016-03, ignore: true, reason: A change of tax}
compare: {Survey: survey.csv}
"""
MODELS = {  # overrides of the spec
    "auto": [
        "judgement=[]",
        "model={estimator: auto}",
        "series.output.role=production",
        "series.real_sales.role=retail_sales",
    ],
    "identity": [
        "judgement=[]",
        "model={estimator: components, factors: 1, subtotals: {Demand: [spending]}, parts: {"
        "spending: {indicators: {real_sales: 1}, seasonal_dummies: true}, stocks: {stocks: true}}}",
        "identities=[gdp = spending + stocks]",
    ],
    "seasonal": ["judgement=[]", "series.output.seasonal_adjustment={trading_days: true}"],
}


def main(folder):
    folder.mkdir()
    spec = folder / "spec.yaml"
    spec.write_text(SPEC.replace("{estimator: auto}", "{factors: 1, lags: 1}") + OPINIONS)
    (folder / "survey.csv").write_text("as_of,period,mean\n2016-04-20,2016Q1,1.1\n2016-05-10,2016Q2,2.3\n")
    write_economy(folder)
    run.refresh_report = lambda spec: None  # the page is large, and is never read back
    nowcast.run(spec, "2016-05-15")
    nowcast.news(spec, "2016-05-15", "2016-06-15").save()
    write_models(folder, MODELS)
    (folder / "results" / ".lock").unlink(missing_ok=True)
    for manifest in folder.rglob("manifest.json"):
        manifest.write_text(manifest.read_text().replace(f"{folder.resolve()}/", ""))
    for archived in folder.glob("results/runs/*/spec.yaml"):
        archived.write_text(archived.read_text().replace(f"{folder.resolve()}/", "../../../"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
