"""A warning's advice suits the spec: it asks for nothing that the spec has, or that its estimator refuses."""

import re

import numpy as np
import pytest
import yaml

from nowcast import check
from tests.checks.published import INDICATORS, MONTHS, economy, files, spec_keys, summed

LEVELS = economy()
SHOCK = np.where((MONTHS >= "2020-04") & (MONTHS <= "2020-06"), 0.85, 1)
SHOCKED = files(LEVELS[INDICATORS].mul(SHOCK, axis=0), summed(LEVELS["gdp"] * SHOCK))
JUMPED = files(ip=LEVELS["ip"] * np.where(MONTHS >= "2020-01", 1.5, 1))
CASES = pytest.mark.parametrize(
    ("written", "code"), [(SHOCKED, "outliers"), (JUMPED, "jump")], ids=["outliers", "jump"]
)


@pytest.fixture
def warned(dataset):
    def warnings(written, keys):
        return {warning.code: warning for warning in check(dataset(written, **keys).spec).warnings}

    return warnings


@CASES
@pytest.mark.parametrize("model", [{"student_t": 5}, {"outlier_limit": 10}, {"estimator": "auto"}])
def test_a_robust_model_is_told_to_keep_its_outliers(warned, written, code, model):
    warning = warned(written, spec_keys(model))[code]
    assert "can stay" in warning
    assert not any(word in warning for word in ("sample.exclude", "student_t", "auto"))


@CASES
@pytest.mark.parametrize("model", [{}, {"idiosyncratic_covariance": "full"}, {"estimator": "bridge"}])
def test_a_gaussian_model_can_take_the_keys_that_it_is_offered(warned, written, code, model):
    offered = re.search("Set (.*?) under", warned(written, spec_keys(model))[code])[1]
    keys = yaml.safe_load("\n".join(re.findall('"(.*?)"', offered)))
    assert "can stay" in warned(written, spec_keys(model | keys))[code]


@CASES
def test_an_estimator_without_student_t_is_offered_another(warned, written, code):
    assert 'Use "estimator: auto"' in warned(written, spec_keys({"estimator": "pca"}))[code]
