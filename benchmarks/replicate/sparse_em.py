"""`sparse_em` beside sparseDFM 1.0 on its two panels, and on simulated loadings, with each solver."""

import time
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.locations import R_RESULTS, SPECS
from benchmarks.replicate._reference import is_present
from nowcast import load_spec
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.data.dataset import Dataset
from nowcast.estimators import estimate
from nowcast.spec.model.likelihood import EmSettings, SparseEmSettings
from tests.sparse_panels import simulate_sparse, support_f1

SOLVERS = ("admm", "exact")
RUNS = {"uk_trade": "exports_sparse", "uk_inflation": "inflation_sparse"}
SIZES = ((18, 100), (60, 100), (120, 200))  # series and periods
REPLICATIONS = 10


def timed(function):
    """Return the result, and the median CPU seconds of three calls."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        result = function()
        seconds.append(time.process_time() - started)
    return result, np.median(seconds)


def compare(name: str, run: str) -> pd.DataFrame:
    spec = load_spec(SPECS / f"{name}.yaml")
    panel = Dataset(spec).panel(None)
    loadings = pd.read_csv(R_RESULTS / f"sparsedfm_loadings_{run}.csv", index_col=0).filter(regex=r"^F\d")
    levels = pd.read_csv(R_RESULTS / "sparsedfm_exports_nowcasts.csv", index_col=["run", "series"])
    published = pd.read_csv(R_RESULTS / "timings.csv", index_col="run").loc[run]
    plain = EmSettings(factors=spec.model.factors, lags=1, idiosyncratic="iid")
    em_seconds = timed(partial(estimate, panel, plain))[1]
    columns = {}
    for solver in SOLVERS:
        fitted, seconds = timed(partial(estimate, panel, spec.model.model_copy(update={"solver": solver})))
        zero = fitted.model.parameters.loadings[0] == 0
        columns[solver] = {
            "penalty": fitted.tables["penalty_path"].query("chosen").penalty.item(),
            "zeros": zero.sum(),
            "agreement on zeros": (zero == (loadings.loc[list(panel.names)] == 0)).mean(axis=None),
            "CPU seconds": seconds,
            "times em": seconds / em_seconds,
        }
        if panel.targets:
            ours = nowcast_table(fitted.model, panel).query("period == '2022-10'").set_index("series").level
            columns[solver]["largest gap in October levels"] = abs(
                ours / levels.loc[run].nowcast_2022_10 - 1
            ).max()
    penalty, zeros = published.iloc[-2:]
    columns["sparseDFM"] = {"penalty": penalty, "zeros": zeros, "CPU seconds": published.cpu_s}
    return pd.DataFrame(columns)


def recovery(series: int, periods: int, solver: str, rotation: str) -> str:
    settings = SparseEmSettings(
        factors=3, lags=1, idiosyncratic="iid", solver=solver, starting_values={"rotation": rotation}
    )
    scores = []
    for seed in range(REPLICATIONS):
        panel, truth = simulate_sparse(seed, series, periods, missing=0.05)
        scores.append(support_f1(truth, estimate(panel, settings).model.parameters.loadings[0]))
    return f"{np.mean(scores):.3f} (least {min(scores):.3f})"


def main() -> None:
    for name, run in RUNS.items() if is_present() else ():
        print(f"{name}\n{compare(name, run).round(3).to_string(na_rep='')}", flush=True)
    for series, periods in SIZES:
        print(f"Mean F1 of the support in {REPLICATIONS} panels of {series} series and {periods} periods")
        for solver, rotation in (("admm", "none"), ("admm", "varimax"), ("exact", "none")):
            print(
                f"  {solver}, rotation {rotation}: {recovery(series, periods, solver, rotation)}", flush=True
            )
