"""The estimators that a spec can name. Each has a module of that name in `nowcast.estimators`."""

from typing import TypeAlias

from nowcast.spec.likelihood import EmSettings

ModelSettings: TypeAlias = EmSettings
