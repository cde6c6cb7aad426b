"""What is assumed of one period, and whether the series' history makes it credible."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nowcast.data.figures import Figures
from nowcast.data.transforms import level_link
from nowcast.errors import SpecError
from nowcast.pipeline.scenarios.assumptions import Assumption, Kind

_FLAGGED, _ABSURD = 6, 15  # in usual changes
_FEWEST_CHANGES = 8
_MISREADINGS = (-1, 1e-9, 1e-6, 1e-3, 0.01, 0.1, 10, 100, 1e3, 1e6, 1e9)


@dataclass(frozen=True)
class Step:
    """What is assumed of one period."""

    month: int
    value: float
    kind: Kind
    source: Assumption

    def figure(self, figures: Figures, known: Mapping[int, Any]) -> Any:
        """Return what would be published, after the figures in `known`."""
        if self.kind == "level":
            return self.value
        before = figures.level(known, figures.preceding(known, self.month))
        return figures.figure(known, self.month, self.after(before))

    def after(self, before: Any) -> Any:
        """Apply the change to a level."""
        return before * (1 + self.value / 100) if self.kind == "percent" else before + self.value


class Yardstick:
    """A series' changes from period to period: in logarithms if it grows, else in its units."""

    def __init__(self, figures: Figures) -> None:
        self.figures, self.series = figures, figures.series
        levels = np.array(list(self._levels(figures.known).values()))
        self.positive = not self.series.holds_rates and bool((levels > 0).all())
        self.multiplied = level_link(self.series.transform) != "linear"
        self.logs = self.positive and (
            self.multiplied or levels.max(initial=0) > 20 * levels.min(initial=np.inf)
        )
        changes = np.diff(np.log(levels) if self.logs else levels)
        self.largest = self.usual = np.inf
        if len(changes) >= _FEWEST_CHANGES and changes.any():
            self.largest = float(abs(changes).max())
            self.usual = float(1.48 * np.median(abs(changes)) or np.sqrt(np.mean(changes**2)))

    def judge(self, step: Step, known: Mapping[int, float]) -> tuple[Step, list[str]]:
        """Return the step as it is meant, and any warnings. Raises SpecError for an absurd value."""
        name, place, levels = self.series.name, step.source.place, self._levels(known)
        base = max((month for month in levels if month < step.month), default=step.month)
        before, periods = levels.get(base, np.nan), 1
        if step.kind == "level":
            level = self.figures.level({**known, step.month: step.value}, step.month)
            periods = max((step.month - base) // self.series.span, 1)
        else:
            level = step.after(before)
        size = self._size(level, before) / periods
        move = (
            f'"{name}" would go from {before:,.6g} to {level:,.6g} in {self.series.period_label(step.month)}'
        )
        if step.kind == "percent" and self._size(step.value, before) <= _FLAGGED * self.usual < np.inf:
            advice = (
                f"If {step.value:g} is the value itself, leave out the %."  # such as a rate of unemployment
            )
            return step, [f"{place}: {move}, as % means a change on the period before.\n{advice}"]
        if not size > _FLAGGED * self.usual:
            return step, []
        slip = self._slip(step.value, before) if step.kind == "level" else ""
        if step.kind == "level" and size > max(3 * self.largest, _ABSURD * self.usual):
            if step.source.from_sheet and self.positive and self._is_usual(before * (1 + step.value), before):
                note = f"{place}: {step.value:g} is taken as {100 * step.value:g}%, as a cell in percent holds it."
                return replace(step, value=100 * step.value, kind="percent"), [note]
            if slip:
                raise SpecError(
                    f"{place}: {move}, far beyond any change in its history.\n{slip} "
                    f"If you do mean it, write it as a change: {name}+={level - before:.6g}."
                )
        if level <= 0 and self.logs and self.multiplied:
            raise SpecError(
                f"{place}: {move}, and we cannot take its {self.series.transform}.\nCheck its sign."
            )
        extent = f"{size / self.usual:,.0f} times its usual change"
        extent += ", and more than any in its history" * (size > self.largest)
        advice = slip or "Check its units. The model is not to be trusted so far from its data."
        return step, [f"{place}: {move}, which is extreme: {extent}.\n{advice}"]

    def _levels(self, known: Mapping[int, float]) -> dict[int, float]:
        levels = {month: self.figures.level(known, month) for month in sorted(known)}
        return {month: level for month, level in levels.items() if not np.isnan(level)}

    def _size(self, level: float, before: float) -> float:
        if not self.logs or np.isnan(level - before):
            return abs(level - before)
        return abs(float(np.log(level / before))) if min(level, before) > 0 else np.inf

    def _is_usual(self, level: float, before: float) -> bool:
        return self._size(level, before) <= max(self.largest, _FLAGGED * self.usual)

    def _slip(self, value: float, before: float) -> str:
        """Name the other readings under which the number would be ordinary."""
        name, readings = self.series.name, []
        if self.positive and self._is_usual(before * (1 + value / 100), before):
            readings.append(f"for a change in percent, write {name}={value:g}%")
        if self._is_usual(before + value, before):
            readings.append(f"for a change in its units, write {name}+={value:g}")
        for factor in _MISREADINGS if self.positive and self.series.given_as == "level" else ():
            if self._size(value * factor, before) <= _FLAGGED * self.usual:
                readings.append(f"in the file's units, it may be {name}={value * factor:.10g}")
        return f"A plain number is the value as published; {'; '.join(readings)}." if readings else ""
