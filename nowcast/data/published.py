"""What had been published by one date, and the panel that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from nowcast.data.assemble import assemble, resolve_series
from nowcast.data.formulas import derive, derived_lag
from nowcast.data.lags import release_days
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel
from nowcast.data.picking import Selection
from nowcast.spec.data import month_range
from nowcast.spec.spec import Spec


@dataclass(frozen=True, eq=False)
class Published:
    """The model's published series and the inputs of its formulas. Scenarios and news alter them."""

    spec: Spec
    selection: Selection
    series: dict[str, Observations]
    lags: dict[str, str]  # of publication, stated or guessed
    as_of: date
    current: int
    rebuilt: Mapping[str, int]  # the day to cut a derived series at, if its own lag rebuilds its past

    def with_series(self, changed: Mapping[str, Observations]) -> "Published":
        return replace(self, series={**self.series, **changed})

    @cached_property
    def every(self) -> dict[str, Observations]:
        """These series, and all that are derived from them."""
        found, sample, derived = dict(self.series), self.spec.sample, self.selection.derived
        first = month_range(sample.start)[0] if sample.start else 0
        for name, formula in self.selection.formulas.items():
            frequency = self.selection.of(name).frequency
            made = derive(name, formula, found, frequency, derived.place(name), first)
            found[name] = cut(
                made, self.spec, self.selection.of(name).publication_lag, self.rebuilt.get(name)
            )
        return found

    @cached_property
    def observed(self) -> dict[str, Observations]:
        """The model's series."""
        return {name: self.every[name] for name in self.selection.settings}

    @cached_property
    def panel(self) -> Panel:
        lags = dict(self.lags)
        for name, formula in self.selection.formulas.items():
            lags[name] = self.selection.of(name).publication_lag or derived_lag(formula, lags, self.every)
        observed = self.observed
        series = tuple(
            resolve_series(name, one, self.selection, lags[name]) for name, one in observed.items()
        )
        return assemble(self.spec, self.selection, series, observed, self.as_of, self.current)


def cut(observations: Observations, spec: Spec, lag: str | None, day: int | None) -> Observations:
    """Drop what was published after a day, and what follows the sample's end."""
    if lag and day is not None:
        observations = observations.take(release_days(observations.ends, lag) <= day)
    if spec.sample.end:
        observations = observations.take(observations.months <= month_range(spec.sample.end)[1])
    return observations
