"""`em` against statsmodels, on real data."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import nowcast
from tests.conftest import ROOT

# Log-likelihoods at tolerance 1e-6: statsmodels 0.15's own fit, and an independent trial of the exact EM.
REFERENCE = {
    "us_nyfed": ("2016-12-16", ["model={factors: 3, lags: 2}", "sample.start=1985-02"], -8992, -8263),
    "euro_small": (None, [], -3682, -3604),
    "euro_medium": (None, [], -13800, -13404),
    "euro_large": (None, [], -27795, -25395),
    "fred_md": ("2020-02-29", [], -52453, -49584),
}


def statsmodels_twin(fit, blocks):
    """Return statsmodels' smoothed model, given only the fit's tables. `blocks` lists each VAR's factors."""
    table = fit.parameters.set_index(["parameter", "row", "column", "lag"]).value.sort_index()
    mean, scale = (table[name].droplevel([1, 2]) for name in ("mean", "scale"))
    frames = []
    for frequency, cells in fit.panel.groupby(np.where(fit.panel.period.str.contains("Q"), "Q", "M")):
        frame = cells.pivot(index="period", columns="series", values="transformed")
        frame.index = pd.PeriodIndex(frame.index, freq=frequency)
        frames.append((frame - mean[frame.columns]) / scale[frame.columns])
    monthly, quarterly = frames
    lags = int(fit.parameters.lag.max())
    model = DynamicFactorMQ(
        monthly,
        endog_quarterly=quarterly,
        factors=[factor for block in blocks for factor in block],
        factor_orders=dict.fromkeys(blocks, lags),
        standardize=False,
    )
    values = {}
    for series in mean.index:
        third, kind = (1 / 3, "Q") if series in quarterly else (1, "M")  # its weights are 1, 2, 3, 2, 1
        values[f"L1.eps_{kind}.{series}"] = table["idiosyncratic_ar", series].item()
        values[f"sigma2.{series}"] = table["idiosyncratic_variance", series].item() * third**2
        values |= {f"loading.{f}->{series}": x * third for (f, _), x in table["loading", series].items()}
    values |= {f"L{lag}.{column}->{row}": x for (row, column, lag), x in table["transition"].items()}
    for number, block in enumerate(blocks):
        root = np.linalg.cholesky([[table["shock_covariance", i, j, 0] for j in block] for i in block])
        values |= {f"fb({number}).cov.chol[{i + 1},{j + 1}]": x for (i, j), x in np.ndenumerate(root)}
    return model.smooth([values[name] for name in model.param_names]), mean, scale


@pytest.mark.parametrize(
    ("model", "blocks"),
    [
        ("{factors: 2, lags: 2}", [("factor_1", "factor_2")]),
        (
            "{factors: {global: 2, soft: 1, real: 1, labor: 1}, lags: 1}",
            [("global_1", "global_2"), ("soft",), ("real",), ("labor",)],
        ),
    ],
)
def test_statsmodels_reproduces_the_likelihood_and_the_nowcast(model, blocks):
    fit = nowcast.fit(nowcast.load_spec(ROOT / "configs/us_gdp.yaml", [f"model={model}"]), "2016-06-29")
    twin, mean, scale = statsmodels_twin(fit, blocks)
    assert twin.llf == pytest.approx(fit.loglikelihood, abs=1e-6)
    theirs = twin.get_prediction(information_set="smoothed", signal_only=True)
    months = pd.PeriodIndex(fit.nowcasts.period, freq="Q").asfreq("M")
    means = theirs.predicted_mean.GDPC1[months] * scale.GDPC1 + mean.GDPC1
    np.testing.assert_allclose(fit.nowcasts["mean"], means, atol=1e-8)
    np.testing.assert_allclose(fit.nowcasts["std"], theirs.se_mean.GDPC1[months] * scale.GDPC1, atol=1e-8)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_panels_reach_their_likelihood(shared_data, name):
    as_of, overrides, statsmodels, trial = REFERENCE[name]
    fit = nowcast.fit(nowcast.load_spec(shared_data.parent / "specs" / f"{name}.yaml", overrides), as_of)
    assert fit.converged
    assert fit.convergence.objective.is_monotonic_increasing
    assert fit.loglikelihood > max(statsmodels, trial - 5)
