"""Bridge equations: a ridge regression of each target on indicators whose gaps a factor model fills."""

from dataclasses import replace

import numpy as np

from nowcast.analysis.sample import prepare_sample
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import PERCENTAGES
from nowcast.estimators.combined.equations import EquationPlan, EquationSystem, plan_equation, plan_fills
from nowcast.estimators.combined.related_targets import bridged_targets, later_targets, shrunk_correlation
from nowcast.estimators.combined.role_prior import LAGS, has_prior, is_output_growth
from nowcast.models.base import Model
from nowcast.models.combined.bridge import BridgeModel, CompoundedModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bridge import BridgeSettings

_NOTED_TARGETS = 3


def estimate(panel: Panel, settings: BridgeSettings, start: Model | None, progress: Progress) -> Estimate:
    sample = prepare_sample(panel)
    targets = bridged_targets(panel, sample.series)
    others = {key: equation for key, equation in settings.fill.items() if key not in panel.targets}
    fills = plan_fills(panel, sample, others, panel.targets)
    plans = [_plan_target(panel, target, settings) for target in targets]
    regressed = {plan.series.name for plan in (*fills, *plans)}
    system = EquationSystem(panel, sample, regressed, settings, start, progress)
    system.extend(fills)
    system.extend(plans)
    correlation = None
    if len(system.fits) > 1:
        errors = np.array([fit.errors for fit in system.fits])
        correlation = shrunk_correlation(system.correlation(), errors, np.arange(len(errors)) >= len(fills))
    fields = sample.series, system.filler, system.model.regressions, (), correlation
    compounded = tuple(plan.series.name for plan in plans if plan.in_logarithms)
    model = BridgeModel(*fields)
    if compounded:
        model = CompoundedModel(
            *fields, compounded=compounded, start=0, points=np.zeros((1, len(compounded)))
        )
    notes = [
        f"Bridge for {regression.target.name}: penalty {penalty:.3g}, error {regression.variance**0.5:.3g}."
        for regression, penalty, _ in system.fits[len(fills) :][:_NOTED_TARGETS]
    ]
    return system.estimate(model, notes)


def _plan_target(panel: Panel, target: Series, settings: BridgeSettings) -> EquationPlan:
    """An entry of `fill` replaces the common equation, and may name any other target in full."""
    barred = later_targets(panel, target)
    if stated := settings.fill.get(target.name):
        key = f"fill.{target.name}.indicators"
        plan = plan_equation(panel, target, stated, key, barred - stated.priors.keys(), ())
    else:
        equation = settings.equation
        usable = {name: prior for name, prior in equation.priors.items() if name not in barred}
        if usable and len(panel.targets) > 1:  # the list may name a target that only later ones can use
            equation = equation.model_copy(update={"indicators": usable})
        plan = plan_equation(panel, target, equation, "indicators", barred, ())
    if is_output_growth(target) and not target.over_year:
        plan = replace(plan, volatility_power=settings.volatility_power)
        if settings.uses_roles and any(
            has_prior(other) for other in panel.series if other.name in plan.priors
        ):
            equation = plan.equation.model_copy(update={"indicator_lags": LAGS, "own_lags": 0})
            plan = replace(plan, equation=equation, by_roles=True)
    return replace(plan, in_logarithms=settings.compound and target.transform in PERCENTAGES)
