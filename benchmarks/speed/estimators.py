"""`auto` and `adaptive_em` against statsmodels, whose fits are those of `peers`."""

import time
from statistics import median

import numpy as np

import nowcast
from benchmarks.speed.cases import FRED_MD, US, print_heading, print_ratio, print_row
from benchmarks.speed.peers import statsmodels_fit
from nowcast.estimators import estimate
from nowcast.spec.model.likelihood import AdaptiveEmSettings


def auto() -> None:
    """Ours is all of `nowcast.fit`: reading the data and their past, the record, the fit and its tables."""
    print_heading("`auto` from nothing, against one statsmodels fit")
    for case in (US, FRED_MD):
        spec = nowcast.load_spec(case.spec, [*case.overrides, "model={estimator: auto}"])
        started = time.process_time()
        nowcast.fit(spec, case.as_of)
        print_ratio(case.name, time.process_time() - started, statsmodels_fit(case).seconds)


def adaptive_pass() -> None:
    panel, settings = FRED_MD.load()
    few, times = AdaptiveEmSettings(factors=settings.factors, lags=settings.lags, max_iterations=8), []
    estimate(panel, few, None, lambda _: times.append(time.process_time()))
    peer = statsmodels_fit(FRED_MD)
    print_heading("`adaptive_em`, against statsmodels")
    # statsmodels also smooths once before its first pass and once after its last.
    print_ratio(f"A pass, {FRED_MD.name}", median(np.diff(times)), peer.seconds / (peer.passes + 2))


def adaptive_fit() -> None:
    panel, settings = FRED_MD.load()
    columns = "Estimator", "Seconds", "Passes", "Log-likelihood"
    print_heading(f"A whole `adaptive_em` fit of {FRED_MD.name}", *columns)
    for own in (AdaptiveEmSettings(factors=settings.factors, lags=settings.lags), settings):
        started = time.process_time()
        fit = estimate(panel, own)
        passes = f"{fit.iterations}{'' if fit.converged else ' (stopped)'}"
        print_row(
            f"`{own.estimator}`", f"{time.process_time() - started:.3g}", passes, f"{fit.loglikelihood:.1f}"
        )
