"""Bridge equations: a shrunk regression of each target on indicators whose gaps are filled."""

from dataclasses import replace

import numpy as np

from nowcast.analysis.sample import prepare_sample
from nowcast.data.panel import Panel
from nowcast.estimators.combined.equations import Chain, plan_equation, plan_fills
from nowcast.models.base import Model
from nowcast.models.combined.bridge import BridgeModel
from nowcast.models.combined.compounding import PERCENTAGES, CompoundedModel
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bridge import BridgeSettings

_NOTED_TARGETS = 3


def estimate(panel: Panel, settings: BridgeSettings, start: Model | None, progress: Progress) -> Estimate:
    sample = prepare_sample(panel)
    fills = plan_fills(panel, sample, settings, panel.targets)
    chain = Chain(
        panel, sample, {*panel.targets, *(plan.series.name for plan in fills)}, settings, start, progress
    )
    targets = [series for series in sample.series if series.name in panel.targets]
    compounded = tuple(one.name for one in targets if settings.compound and one.transform in PERCENTAGES)
    plans = (plan_equation(panel, one, settings.equation, "indicators", panel.targets, ()) for one in targets)
    chain.extend(fills)
    chain.extend([replace(plan, in_logarithms=plan.series.name in compounded) for plan in plans])
    fields = sample.series, chain.filler, chain.model.regressions, (), chain.correlation() if fills else None
    model = BridgeModel(*fields)
    if compounded:
        model = CompoundedModel(
            *fields, compounded=compounded, start=0, points=np.zeros((1, len(compounded)))
        )
    notes = [
        f"Bridge for {one.target.name}: penalty {penalty:.3g}, error {one.variance**0.5:.3g}."
        for one, penalty, _ in chain.fits[len(fills) :][:_NOTED_TARGETS]
    ]
    return chain.estimate(model, notes)
