"""The track record: each member's out-of-sample forecasts from just before a target's past releases.

The releases are taken in blocks of three calendar years. The members are fitted once for each block, before its
first release, so a record that is extended by later fits equals one that is made at once.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nowcast.analysis.news.units import published_levels
from nowcast.analysis.nowcasts import unpublished_months
from nowcast.analysis.sample import MIN_VALUES
from nowcast.arrays import Integers
from nowcast.data.lags import lag_in_days
from nowcast.data.panel import Panel, Series
from nowcast.data.real_time import FirstRelease, PastPanel, Vintages
from nowcast.data.transforms import rescaled
from nowcast.errors import NowcastError
from nowcast.estimators.combined.auto.members import (
    Members,
    SampleMoments,
    fit_members,
    fit_recent_mean,
    sample_moments,
)
from nowcast.estimators.out_of_sample import HeldModels, Models, OriginForecasts, rolling_forecasts
from nowcast.estimators.year_on_year import as_published
from nowcast.models.base import Model
from nowcast.models.combined.auto import RECENT_MEAN, AutoModel, TrackRecord, surprise_variances
from nowcast.models.estimate import Progress
from nowcast.seasonal.factors import adjusted, value_effects

RECORD_PERIODS = 40  # of the target that sets the dates, within the next two bounds
MIN_RECORD_MONTHS, MAX_RECORD_MONTHS = 60, 240
BLOCK_MONTHS = 36
MIN_TARGET_VALUES, MIN_PANEL_ROWS = 8, 20  # for a past fit
MAX_HORIZON = 4  # periods


class OriginBlock(NamedTuple):
    """Forecast origins that share a fit."""

    sample: Panel  # to fit on
    origins: list[PastPanel]


@dataclass(frozen=True, eq=False)
class RecordUpdate:
    """The data that bring an earlier record, or an empty one, up to date."""

    earlier: AutoModel | None
    blocks: list[OriginBlock] = field(default_factory=list)
    releases: dict[str, dict[int, FirstRelease]] = field(default_factory=dict)  # by target and last month
    first_month: int = 0  # the end of the record's first period
    last_month: int = 0  # the end of the last period whose release has been an origin
    last_origin: PastPanel | None = None


def design_digest(panel: Panel, members: Members) -> str:
    """Return a digest of all that past forecasts depend on, beside the data. Stored models hold it."""
    columns = [
        (series.name, series.meaning, series.aggregation, series.blocks, series.role)
        for series in panel.series
    ]
    design = members, columns, panel.targets, panel.horizon, panel.excluded
    return hashlib.sha256(repr(design).encode()).hexdigest()[:16]


def plan_update(panel: Panel, members: Members, start: Model | None, vintages: Vintages) -> RecordUpdate:
    """Read the past panels and first releases that the record of `start` lacks."""
    earlier = _extendable(start, panel, members)
    targets = [panel.series[panel.names.index(name)] for name in panel.targets]
    if (lead := _lead_target(panel, targets)) is None:
        return RecordUpdate(earlier)
    months = _months_with_history(panel, lead)
    length = min(max(RECORD_PERIODS * lead.span, MIN_RECORD_MONTHS), MAX_RECORD_MONTHS)
    first_month, covered = int(months[-1]) + lead.span - length, earlier.through if earlier else 0
    first_new = max(first_month, covered + 1 if earlier else 0)
    block_start = first_new - first_new % BLOCK_MONTHS

    unscored = earlier.record.months[np.isnan(earlier.record.actuals)] if earlier else months[:0]
    since = int(unscored.min(initial=block_start)) - MAX_HORIZON * max(target.span for target in targets)
    releases = {target.name: vintages.first_releases(target.name, since) for target in targets}
    first_origin = max(block_start, months[0])
    dated = [
        {month: release for month, release in releases[target.name].items() if month >= first_origin}
        for target in dict.fromkeys([lead, _last_released(targets, lead)])
    ]
    recorded = set(earlier.record.days.tolist()) if earlier else set()
    blocks = _read_blocks(vintages, dated, lead.span, first_new, recorded)
    last_month = min(max([covered, *found]) for found in dated)
    newest = [release for _, release in sorted(releases[lead.name].items())][-1:]
    last_origin = vintages.before(newest[0], lead.span, recent_only=True) if newest else None
    return RecordUpdate(earlier, blocks, releases, first_month, last_month, last_origin)


def _extendable(start: Model | None, panel: Panel, members: Members) -> AutoModel | None:
    """Return an earlier fit if its record can be extended."""
    if isinstance(start, AutoModel) and start.estimated <= panel.as_of.toordinal():
        return start if start.design == design_digest(panel, members) else None
    return None


def _lead_target(panel: Panel, targets: list[Series]) -> Series | None:
    """Return the target whose releases are the forecast origins: the first that has enough history.

    If that is monthly, a quarterly target's releases reach further back for less work.
    """
    counts = {target.name: len(_months_with_history(panel, target)) for target in targets}
    first = next((target for target in targets if counts[target.name]), None)
    if first is None or first.span >= 3:
        return first
    quarterly = (
        target for target in targets if target.span == 3 and counts[target.name] >= RECORD_PERIODS // 2
    )
    return next(quarterly, first)


def _last_released(targets: list[Series], lead: Series) -> Series:
    """Return the target whose releases are origins too, as it comes out last and can draw on all the others."""
    alike = (target for target in targets if (target.span, target.year_end) == (lead.span, lead.year_end))
    return max([lead, *alike], key=lambda target: lag_in_days(target.publication_lag))


def _months_with_history(panel: Panel, target: Series) -> Integers:
    """Return the last months of the target's periods that have enough data before them for a fit."""
    months = panel.months[~np.isnan(panel.values[:, panel.names.index(target.name)])][MIN_TARGET_VALUES:]
    return months[months >= panel.start + MIN_PANEL_ROWS * panel.step]


def _read_blocks(
    vintages: Vintages, dated: list[dict[int, FirstRelease]], span: int, first_new: int, recorded: set[int]
) -> list[OriginBlock]:
    """Return the blocks that hold a release of the month `first_new` or later, with only those as origins.

    `dated` holds one target's releases or two's. A day that is `recorded` is no origin again.
    """
    releases = sorted((release.day, month, release) for found in dated for month, release in found.items())
    blocks = []
    for number in sorted({month // BLOCK_MONTHS for _, month, _ in releases if month >= first_new}):
        sample, origins = None, {}
        for _, month, release in releases:
            if month // BLOCK_MONTHS != number:
                continue
            sample = sample or vintages.before(release, span)
            if month >= first_new and (origin := vintages.before(release, span, recent_only=True)):
                origins[origin.panel.as_of.toordinal()] = origin
        if sample and (new := sorted(origins.keys() - recorded)):
            blocks.append(OriginBlock(sample.panel, [origins[day] for day in new]))
    return blocks


def extend_record(
    update: RecordUpdate, members: Members, names: list[str], progress: Progress
) -> TrackRecord:
    """Return the record with the new forecasts and outcomes, and without those that are now too old.

    `names` are the new model's series, by whose positions the record refers to its targets.
    """
    record = _empty_record(len(members))
    if earlier := update.earlier:
        positions = [names.index(series.name) if series.name in names else -1 for series in earlier.series]
        record = replace(earlier.record, targets=np.array(positions)[earlier.record.targets])
    for block in update.blocks:
        with suppress(NowcastError, np.linalg.LinAlgError):  # too few data in those years
            record = record.joined(_forecast_block(block, members, names, progress))
    record = record.take((record.months >= update.first_month) & (record.targets >= 0))
    for row in np.flatnonzero(np.isnan(record.actuals)):
        if release := update.releases.get(names[record.targets[row]], {}).get(int(record.months[row])):
            record.actuals[row], record.released[row] = release.value, release.day.toordinal()
    return record


def _forecast_block(
    block: OriginBlock, members: Members, names: list[str], progress: Progress
) -> TrackRecord:
    def fit(panel: Panel, _: Models) -> Models:
        models = {name: fitted.model for name, fitted in fit_members(panel, members, progress).items()}
        return models | {RECENT_MEAN: fit_recent_mean(panel)}

    sample = block.sample
    counts = dict(zip(sample.names, np.isfinite(sample.estimation_values()).sum(axis=0), strict=True))
    targets = tuple(target for target in sample.targets if counts.get(target, 0) >= MIN_VALUES)
    panels = [replace(sample, targets=targets), *(_shown(origin, targets) for origin in block.origins)]
    rolling = rolling_forecasts(panels, fit, is_due=lambda held, panel: False)
    at_fit = next(rolling)  # the sample itself is no origin
    known = _as_modelled(at_fit.panel, at_fit.held.models[RECENT_MEAN])
    moments_at_fit, record = sample_moments(known), _empty_record(len(members))
    for origin, forecasts in zip(block.origins, rolling, strict=True):
        progress(f"Forecasting out of sample as of {origin.panel.as_of}")
        changes = forecasts.unit_changes
        moments = sample_moments(rescaled(known, changes)) if changes else moments_at_fit
        for target in targets:
            if rows := _target_rows(forecasts, target, names, moments, origin.is_real_time):
                record = record.joined(rows)
    return record.take(np.isfinite((record.means + record.variances).sum(axis=1)))


def forecast_again(origin: PastPanel | None, models: Models, panel: Panel, names: list[str]) -> TrackRecord:
    """Return what the models of today's `panel`, adjusted, make of a past origin. The last is the recent mean."""
    record = _empty_record(len(models) - 1)
    if origin:
        models = {name: as_published(model, panel) for name, model in models.items()}
        held = HeldModels(models, panel.as_of, published_levels(panel))
        forecasts = OriginForecasts(held, _shown(origin, panel.targets))
        moments = sample_moments(_as_modelled(panel, models[RECENT_MEAN]))
        with suppress(NowcastError, np.linalg.LinAlgError):
            for target in panel.targets:
                if rows := _target_rows(forecasts, target, names, moments, origin.is_real_time):
                    record = record.joined(rows)
    return record


def _as_modelled(panel: Panel, model: Model) -> Panel:
    return adjusted(panel.select(model.series), model.seasonal_factors)


def _shown(origin: PastPanel, targets: tuple[str, ...]) -> Panel:
    return replace(origin.panel, targets=targets, horizon=min(max(origin.panel.horizon, 1), MAX_HORIZON))


def _target_rows(
    forecasts: OriginForecasts, target: str, names: list[str], moments: SampleMoments, is_real_time: bool
) -> TrackRecord | None:
    """Return one origin's forecasts of a target's unpublished periods. The last model is the recent mean.

    The benchmarks of an adjusted target know its seasons too, or any model would beat them.
    """
    panel = forecasts.conditionals[RECENT_MEAN].panel
    column = panel.names.index(target)
    months = unpublished_months(panel, column)
    if not (count := len(months)):
        return None
    factors = forecasts.conditionals[RECENT_MEAN].model.seasonal_factors
    slopes, shifts = (table[:, column] for table in value_effects(panel, factors))
    published = ((panel.values[:, column] - shifts) / slopes)[panel.published[:, column]]
    last = np.r_[moments.mean[column], published[~np.isnan(published)]][-1]
    means, rows = forecasts.means(target, months), (months - panel.start) // panel.step
    members = list(forecasts.conditionals.values())[:-1]
    surprises = [surprise_variances(member)[member.panel.names.index(target)] for member in members]
    return TrackRecord(
        targets=np.full(count, names.index(target)),
        days=np.full(count, panel.as_of.toordinal()),
        months=months,
        horizons=months - panel.current,
        steps=np.arange(1, count + 1),
        real_time=np.full(count, is_real_time),
        means=means[:, :-1],
        variances=forecasts.variances(target, months)[:, :-1] + surprises,
        recent=means[:, -1],
        spreads=np.full(count, moments.robust_std[column]),
        historical=moments.mean[column] * slopes[rows] + shifts[rows],
        actuals=np.full(count, np.nan),
        released=np.zeros(count, int),
        unchanged=last * slopes[rows] + shifts[rows],
    )


def _empty_record(members: int) -> TrackRecord:
    integers, floats, by_member = np.empty(0, int), np.empty(0), np.empty((0, members))
    return TrackRecord(
        targets=integers,
        days=integers,
        months=integers,
        horizons=integers,
        steps=integers,
        real_time=np.empty(0, bool),
        means=by_member,
        variances=by_member,
        recent=floats,
        spreads=floats,
        historical=floats,
        actuals=floats,
        released=integers,
        unchanged=floats,
    )
