"""The paths of drifting parameters as long tables, on the standardised scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.estimators.common.problem import Problem
from nowcast.statespace import Parameters


def path_tables(
    problem: Problem, parameters: Parameters, loading_stds: Floats, transition_stds: Floats
) -> dict[str, pd.DataFrame]:
    sample, factors, lead = problem.sample, problem.factor_names, problem.lead
    rows, series, count = len(sample.values), len(sample.names), len(factors)
    periods = pd.CategoricalDtype(problem.period_labels)

    def table(keys: dict[str, Sequence[str]], **numbers: Floats) -> pd.DataFrame:
        """`keys` label one period's entries, and `numbers` are (the engine's periods, entries)."""
        entries = len(next(iter(keys.values())))
        codes = np.arange(rows, dtype=np.int16).repeat(entries)
        columns: dict[str, object] = {"period": pd.Categorical.from_codes(codes, dtype=periods)}
        for name, labels in keys.items():
            one = pd.Categorical(list(labels))
            columns[name] = pd.Categorical.from_codes(np.tile(one.codes, rows), dtype=one.dtype)
        return pd.DataFrame(
            columns | {name: path[lead:].ravel() for name, path in numbers.items()}, copy=False
        )

    shocks = parameters.shock_covariance
    variances = np.hstack([np.diagonal(shocks, axis1=1, axis2=2), parameters.error_variances])
    free = problem.loads.ravel()
    loads = slice(None) if free.all() else free
    loaded, loading = np.nonzero(problem.loads)
    # Lag 0 stands for the shocks' covariance.
    row, lag, column = np.nonzero(np.repeat(problem.same_block[:, None], problem.lags + 1, axis=1))
    places = slice(None), row, lag * count + column
    return {
        "volatility_paths": table(
            {"kind": ["shock"] * count + ["idiosyncratic"] * series, "name": factors + sample.names},
            std=np.sqrt(variances),
        ),
        "loading_paths": table(
            {"series": [sample.names[i] for i in loaded], "factor": [factors[i] for i in loading]},
            value=parameters.loadings.reshape(len(shocks), -1)[:, loads],
            std=loading_stds.reshape(len(shocks), -1)[:, loads],
        ),
        "dynamics_paths": table(
            {
                "parameter": ["transition" if one else "shock_covariance" for one in lag],
                "row": [factors[i] for i in row],
                "column": [factors[i] for i in column],
            },
            lag=np.broadcast_to(lag, (len(shocks), len(lag))),
            value=np.concatenate([shocks, parameters.transition], axis=2)[places],
            std=np.concatenate([np.full(shocks.shape, np.nan), transition_stds], axis=2)[places],
        ),
    }
