"""Advice that depends on the spec's estimator, so that no warning asks for what the model has or cannot take."""

from nowcast.spec.model.base import EstimatorSettings


def option_remedy(model: EstimatorSettings, key: str, value: float) -> str:
    """Say how to get the effect of `student_t` or `min_error_share`."""
    if not model.has_option(key):
        return 'Use "estimator: auto", or "estimator: em" with "student_t: 5" and "min_error_share: 0.3".'
    keys = f'"{key}: {value}"'
    if any(getattr(member, "idiosyncratic_covariance", "diagonal") != "diagonal" for member in model.members):
        keys += ' and "idiosyncratic_covariance: diagonal"'
    place = "each of the pool's models" if model.is_pool else '"model"'
    has_parts = any(member.parts_by_series for member in model.members)  # which auto would not use
    return f"Set {keys} under {place}" + ("." if has_parts else ', or use "estimator: auto".')


def outlier_remedy(model: EstimatorSettings) -> str:
    """Say what to do about extreme values that are no mistakes."""
    if model.is_robust:
        return "Values that are correct can stay, as this model is robust to outliers."
    return (
        f"Extreme values distort a Gaussian model even if they are correct. {option_remedy(model, 'student_t', 5)} "
        'Failing that, list their periods under "sample.exclude".'
    )
