import json
from pathlib import Path

import pandas as pd
import pytest

from nowcast.backtesting import tasks
from tests.economy import write_economy

SPAN = ("--from", "2008-01-01", "--to", "2008-06-30")


@pytest.fixture
def economy(tmp_path):
    return write_economy(tmp_path)


def test_the_folder_and_the_json(cli, economy):
    result = cli("backtest", economy, *SPAN, "--grid", "model.lags=[1, 2]", "--era", "early=2008Q1", "--json")
    facts = json.loads(result.stdout)
    folder = Path(facts["directory"])
    assert list((economy.parent / "out/economy/backtest").iterdir()) == [folder]
    assert folder.name == "2008-01-01_2008-06-30"
    assert facts["models"] == ["economy[model.lags=1]", "economy[model.lags=2]", "mean", "ar", "no_change"]
    forecasts, scores = (pd.read_parquet(folder / f"{name}.parquet") for name in ("forecasts", "scores"))
    assert forecasts[["model", "as_of", "series", "period", "mean", "std", "actual"]].notna().all().all()
    assert set(scores["era"]) == {"all", "early"}
    assert len(facts["scores"]) == len(scores)
    manifest = json.loads((folder / "manifest.json").read_text())
    assert set(manifest["inputs"]) == {"vintages.csv", "current.csv"}
    assert manifest["specs"]["economy[model.lags=2]"]["model"]["lags"] == 2


def test_the_report_keeps_names_as_text(cli, economy):
    shown = cli("backtest", economy, *SPAN, "--days-before", "1,30", "--set", "name='[red]x'").stdout
    assert "30  [red]x" in shown
    assert "no_change" in shown
    assert max(len(line) for line in shown.splitlines()[:-1]) <= 80


def test_the_same_command_resumes(cli, economy, monkeypatch):
    def estimate(panel, settings, start, real=tasks.estimate, **options):
        if start is not None:
            raise SystemExit(143)
        return real(panel, settings, start, **options)

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "estimate", estimate)
        cli("backtest", economy, *SPAN, code=143)
    assert not list(economy.parent.glob("out/economy/backtest/2008*"))
    assert "Resumed: 3 of the dates" in cli("backtest", economy, *SPAN).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2009-01-01"], "is after --to"),
        (["--from", "2008-13-01"], "is not a date"),
        (["--from", "2008-06-02", "--to", "2008-06-03"], "there is no date"),
        (["--every", "fortnight"], "Use one of month, quarter, week, vintage"),
        (["--every", "week", "--days-before", "1"], "Give one of them"),
        (["--days-before", "soon"], "not a number of days"),
        (["--days-before", "0"], "must be from 1"),
        (["--refit", "dayly"], "--refit"),
        (["--window", "3"], "too short"),
        (["--actual", "0"], "is not a release"),
        (["--era", "x=2009..2008"], "ends before it starts"),
        (["--benchmark", "meen"], 'Did you mean "mean"'),
        (["--grid", "model.lagz=1,2"], "--grid model.lagz=1"),
        (["--grid", "model.lags"], "expected a name"),
        (["--outside", "absent.csv"], "absent.csv"),
        (["--set", "name=mean"], 'two models are called "mean"'),
        (["--set", "targets=[]"], "no target"),
        (["--set", "model.factors=50"], "model.factors is 50"),
        (["--jobs", "0"], "--jobs"),
        (["--jobs", "2", "--scheduler", ""], "Give one of them"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(cli, economy, arguments, message):
    assert message in cli("backtest", economy, *SPAN, *arguments, code=2).stderr
    assert not (economy.parent / "out").exists()
