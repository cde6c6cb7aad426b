"""The steps from one panel to another, the cells that each touches, and the model's view before and after each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import changed_links, partial_period_noise
from nowcast.models.base import Conditional, Model

KINDS = ("withdrawal", "revision", "release")


@dataclass(frozen=True, eq=False)
class Changes:
    """The cells that one step touches."""

    rows: Integers
    columns: Integers
    expected: Floats  # (cells,), or (nowcasts, cells) for an average of models
    actual: Floats
    weights: Floats  # (nowcasts, cells)

    @property
    def impacts(self) -> Floats:
        return self.weights * (self.actual - self.expected)


class HeldModel(NamedTuple):
    """A model as it was fitted, and with its data-dependent weights set from the old and from the new panel."""

    fitted: Model
    on_old: Model
    on_new: Model

    @property
    def adapts(self) -> bool:
        return self.on_old is not self.fitted

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, "HeldModel"]]:
        if not self.adapts:
            return [(shares, HeldModel(*[member] * 3)) for shares, member in self.fitted.members(targets)]
        by_member = zip(*(model.members(targets) for model in self), strict=True)
        return [(versions[0][0], HeldModel(*(member for _, member in versions))) for versions in by_member]


def changed_cells(old: Panel, new: Panel) -> tuple[Booleans, Booleans, Booleans]:
    """Return the cells of each of the KINDS. A value that now measures something else is withdrawn and released."""
    was, is_now = ~np.isnan(old.values), ~np.isnan(new.values)
    before, after = partial_period_noise(old), partial_period_noise(new)
    kept = was & is_now & ~changed_links(old, new) & ((before > 0) | (after == 0))
    grown = kept & (before != after)  # a further week or day in a month is a release
    if old.parts is not None and new.parts is not None:
        grown |= kept & (new.parts > old.parts)
    return was & ~kept, kept & (old.values != new.values) & ~grown, is_now & ~kept | grown


def stages(model: HeldModel, old: Panel, new: Panel) -> Iterator[Conditional]:
    """Yield the conditional for the old data, and after each of the KINDS, each with the weights of its own data."""
    withdrawn, revised, released = changed_cells(old, new)

    def given(panel: Panel, is_last: bool) -> Conditional:
        if is_last and model.adapts:
            return model.on_new.condition(new)
        return model.fitted.adapt(panel).condition(panel)

    yield (stage := model.on_old.condition(old))
    if withdrawn.any():
        panel = _stage_panel(old, np.where(withdrawn, np.nan, old.values), new, revised=False)
        stage = given(panel, is_last=not (revised | released).any())
    yield stage
    if revised.any():
        panel = _stage_panel(old, np.where(revised, new.values, stage.panel.values), new, revised=True)
        stage = given(panel, is_last=not released.any()) if model.adapts else stage.with_values(panel)
    yield stage
    yield model.on_new.condition(new) if released.any() else stage


def _stage_panel(old: Panel, values: Floats, new: Panel, revised: bool) -> Panel:
    """Return `old` with other values, and the levels to match, on which year-on-year rates and shares depend.

    A level that `new` lacks is withdrawn. If `revised`, the others are taken from `new`.
    """
    irregular = np.array([series.is_irregular for series in old.series])
    levels = np.where(np.isnan(old.levels + new.levels), np.nan, new.levels if revised else old.levels)
    return replace(old, values=values, levels=np.where(irregular & np.isnan(levels), old.levels, levels))


def expect(stage: Conditional, later: Panel, rows: Integers, columns: Integers) -> Floats:
    """Return the values that a stage expects in these cells of a later panel, or of its own.

    An incomplete month differs from its estimate by noise, which is expected to shrink as its variance does.
    """
    means, values = stage.means(rows, columns), stage.panel.values[rows, columns]
    before, after = (partial_period_noise(panel)[rows, columns] for panel in (stage.panel, later))
    resolved = 1 - np.divide(after, before, out=np.ones(len(rows)), where=before > 0)
    return np.where(np.isnan(values), means, values - resolved * (values - means))


def spread_remainder(changes: Changes, move: Floats, limit: float) -> Changes:
    """Scale the weights so that the impacts share, by their size, what they leave over of the nowcasts' move."""
    impacts = changes.impacts
    size = abs(impacts).sum(axis=1)
    ratios = np.divide(move - impacts.sum(axis=1), size, out=np.zeros(len(size)), where=size > 0)
    factors = 1 + np.sign(impacts) * np.clip(ratios, -limit, limit)[:, None]
    return replace(changes, weights=changes.weights * factors)
