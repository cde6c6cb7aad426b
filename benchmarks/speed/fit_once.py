"""Fit one panel with one package, in a process of its own, and print the measurements as JSON.

The peers' environment runs this file too, so each package is imported only by the function that needs it.
"""

import json
import math
import os
import pickle
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

TOLERANCE = 1e-6
# Passes, the log-likelihood as reported, and a function that gives it from a stationary start.
Outcome = tuple[int, float, Callable[[], float]]


def ours(job: dict[str, Any], iterations: int) -> Outcome:
    from nowcast.estimators import estimate

    settings = job["settings"].model_copy(update={"max_iterations": iterations, "tolerance": TOLERANCE})
    fitted = estimate(job["panel"], settings)
    return fitted.iterations, fitted.loglikelihood, lambda: fitted.loglikelihood


def statsmodels(job: dict[str, Any], iterations: int) -> Outcome:
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    frame, quarterly = _frame(job), job["quarterly"]
    model = DynamicFactorMQ(
        frame.drop(columns=quarterly),
        endog_quarterly=frame[quarterly].resample("Q").last(),
        factors=1,
        factor_multiplicities=job["factors"],
        factor_orders=job["lags"],
    )
    fitted = model.fit_em(maxiter=iterations, tolerance=TOLERANCE)
    # Its EM also estimates the first state, and reports the likelihood given that.
    return fitted.mle_retvals.iter, fitted.llf, lambda: model.loglike(fitted.params)


def nowcastbox(job: dict[str, Any], iterations: int) -> Outcome:
    from nowcastbox import MixedFreqDFM

    frame = _frame(job)
    model = MixedFreqDFM(job["factors"], job["lags"], max_iter=iterations, tol=TOLERANCE)
    frequency = {name: "Q" if name in job["quarterly"] else "M" for name in frame}
    fitted = model.fit(frame, job["quarterly"][0], frequency=frequency)
    return fitted.n_iter, fitted.loglikelihood, lambda: math.nan


def _frame(job: dict[str, Any]) -> Any:
    import pandas as pd

    index = pd.period_range(job["start"], periods=len(job["values"]), freq="M")
    return pd.DataFrame(job["values"], index, job["names"])[job.get("kept", job["names"])]


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _stop(*_: object) -> None:
    print("null", flush=True)
    os._exit(0)


def main(package: str, path: str, iterations: str) -> None:
    """Print null if the job has a `limit` in seconds, and one fit takes longer."""
    warnings.showwarning = lambda *_, **__: None  # the table shows who did not converge
    job = pickle.loads(Path(path).read_bytes())
    fit = {"nowcast": ours, "statsmodels": statsmodels, "nowcastbox": nowcastbox}[package]
    fit(job | job.get("small", {}), 2)  # imports and compiles
    signal.signal(signal.SIGPROF, _stop)
    seconds: list[float] = []
    while sum(seconds) < 2 and len(seconds) < 9:
        signal.setitimer(signal.ITIMER_PROF, 0 if seconds else job.get("limit", 0))
        started = time.process_time()
        passes, loglikelihood, stationary = fit(job, int(iterations))
        seconds.append(time.process_time() - started)
        signal.setitimer(signal.ITIMER_PROF, 0)
    median = sorted(seconds)[len(seconds) // 2]
    print(json.dumps([median, int(passes), float(loglikelihood), peak_megabytes(), float(stationary())]))


if __name__ == "__main__":
    main(*sys.argv[1:])
