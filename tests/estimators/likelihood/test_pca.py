import numpy as np
import pytest

from nowcast.analysis.nowcasts import nowcast_table
from nowcast.estimators import estimate
from nowcast.spec.model.likelihood import PcaSettings, TwoStepSettings
from tests.panels import BruteForce, simulate_panel, with_values

FULL = simulate_panel(0, 100, 12, slow=(), factors=2, ragged=False)
STANDARD = (FULL.values - FULL.values.mean(axis=0)) / FULL.values.std(axis=0, ddof=1)
AXES = np.linalg.svd(STANDARD, full_matrices=False)[2][:2].T
AXES *= np.sign(AXES.sum(axis=0))


def test_on_a_full_panel_pca_is_the_singular_value_decomposition():
    model = estimate(FULL, PcaSettings(factors=2)).model
    conditional = model.condition(FULL)
    np.testing.assert_allclose(conditional.factors().means[:100], STANDARD @ AXES, atol=1e-10)
    common = (conditional.common()[:100] - model.mean) / model.scale
    np.testing.assert_allclose(common, STANDARD @ AXES @ AXES.T, atol=1e-6)


def test_two_step_parameters_are_regressions_on_the_components():
    parameters = estimate(FULL, TwoStepSettings(factors=2, lags=1, idiosyncratic="iid")).model.parameters
    factors = STANDARD @ AXES
    np.testing.assert_allclose(parameters.loadings[0], AXES, atol=1e-6)
    np.testing.assert_allclose(
        parameters.error_variances[0], (STANDARD - factors @ AXES.T).var(axis=0), atol=1e-6
    )
    np.testing.assert_allclose(
        parameters.transition[0].T, np.linalg.pinv(factors[:-1]) @ factors[1:], atol=1e-9
    )


@pytest.mark.parametrize("options", [PcaSettings, TwoStepSettings])
def test_the_nowcast_is_the_conditional_mean(options):
    panel = simulate_panel(1, 60, 6, missing=0.1)
    fitted = estimate(panel, options(factors=2))
    brute = BruteForce(fitted.model, panel)
    assert fitted.loglikelihood == pytest.approx(brute.joint.loglikelihood, abs=1e-8)
    np.testing.assert_allclose(
        nowcast_table(fitted.model, panel)["mean"], brute.means[[59, 62], -1], atol=1e-9
    )


def test_pca_weighs_the_newest_releases_by_their_loadings_alone():
    panel = simulate_panel(2, 90, 6)
    model = estimate(panel, PcaSettings(factors=1, idiosyncratic="iid")).model
    before, moves = nowcast_table(model, panel)["mean"][0], []
    for series in (0, 2, 4):
        values = panel.values.copy()
        values[-1, series] += model.scale[series]
        moves.append(nowcast_table(model, with_values(panel, values))["mean"][0] - before)
    ratios = moves / model.parameters.loadings[0, [0, 2, 4], 0]
    assert ratios[0] > 0.01
    np.testing.assert_allclose(ratios, ratios[0])
