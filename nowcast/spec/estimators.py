"""The estimators that a spec can name. Each has a module of that name in `nowcast.estimators`."""

from typing import TypeAlias

from nowcast.spec.bayesian import GibbsSettings, VariationalSettings
from nowcast.spec.likelihood import (
    AdaptiveEmSettings,
    EmSettings,
    PcaSettings,
    SparseEmSettings,
    TwoStepSettings,
)
from nowcast.spec.time_varying import TimeVaryingSettings

ModelSettings: TypeAlias = (
    EmSettings
    | VariationalSettings
    | GibbsSettings
    | PcaSettings
    | TwoStepSettings
    | AdaptiveEmSettings
    | SparseEmSettings
    | TimeVaryingSettings
)
