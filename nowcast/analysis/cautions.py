"""Reasons to doubt a fit, whichever estimator made it. Each names a remedy that its settings do not yet apply."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.checks.findings import Finding, by_size
from nowcast.checks.forms import is_robust
from nowcast.checks.panel_checks import seasonal
from nowcast.checks.statistics import OUTLIER_RANGES, ranges_from_median
from nowcast.data.panel import Panel
from nowcast.data.picking import matching
from nowcast.periods import parse_label
from nowcast.spec.model.bridge import EquationsSettings
from nowcast.spec.model.estimators import ModelSettings

LEAST_EXPLAINED = 0.1  # share of a target's variance
FACTOR_EXPLAINED = 0.97  # share of the variance of a series that may be a factor
FACTOR_LEVERAGE = 0.9  # share of what is known of a factor that one or two series give
_BOUNDING_SHARE = 0.05  # a smaller min_error_share bounds next to nothing
_ORDINARY_RANGES = 4


def cautions(
    settings: ModelSettings, panel: Panel, fitted: pd.DataFrame, misread: Collection[str] = ()
) -> list[str]:
    """Return the warnings on a model applied to `panel`. `fitted` is the table `panel` of its fit.

    The `misread` series have a warning of their own, which accounts for their seasons and wild values.
    """
    names, values, common = _fitted_cells(fitted, panel)
    found = [seasonal(panel, misread), _unexplained(settings, panel.targets, names, values, common)]
    if not is_robust(settings):
        found.append(_shock(settings, panel, misread))
    if not _is_bounded(settings):
        found.append(_captured(settings, panel.targets, names, values, common))
    return [finding.message for finding in found if finding.details]


def _fitted_cells(fitted: pd.DataFrame, panel: Panel) -> tuple[list[str], Floats, Floats]:
    """Return the series, and their values and common parts, (periods, series), NaN after a series' last period.

    Each series has a row for each of its own periods, so the fastest ones fill their columns.
    """
    columns, names = pd.factorize(fitted["series"])
    rows = np.arange(len(columns)) - np.searchsorted(columns, columns)
    values, common = np.full((2, rows.max() + 1, len(names)), np.nan)
    values[rows, columns], common[rows, columns] = fitted["transformed"], fitted["common"]
    if panel.excluded:
        codes, labels = pd.factorize(fitted["period"])
        ends, spans = np.array([parse_label(label) for label in labels]).T
        for first, last in panel.excluded:
            hidden = ((ends >= first) & (ends - spans < last))[codes]
            values[rows[hidden], columns[hidden]] = np.nan
    return list(names), values, common


def _members(settings: Any) -> list[Any]:
    return list(getattr(settings, "models", {}).values()) or [settings]


def _is_bounded(settings: ModelSettings) -> bool:
    shares = [getattr(member, "min_error_share", 0) or 0 for member in _members(settings)]
    return settings.estimator == "auto" or min(shares) >= _BOUNDING_SHARE


def _remedy(settings: ModelSettings, key: str, value: float) -> str:
    if not all(hasattr(member, key) for member in _members(settings)):
        return f'Use "estimator: auto", or "estimator: em" with "{key}: {value}"'
    place = "each of the pool's models" if settings.estimator == "pool" else '"model"'
    return f'Set "{key}: {value}" under {place}, or use "estimator: auto"'


def _explained(values: Floats, common: Floats) -> Floats:
    """Return the share of each column's variance that its common part explains."""
    values = np.where(np.isnan(common), np.nan, values)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
        return 1 - np.nansum((values - common) ** 2, axis=0) / np.nansum((values - mean) ** 2, axis=0)


def _unexplained(
    settings: ModelSettings, targets: tuple[str, ...], names: list[str], values: Floats, common: Floats
) -> Finding:
    """A robust model ignores wild values on purpose, so it is enough that it explains the others."""
    columns = np.flatnonzero(np.isin(names, targets))
    values, common = values[:, columns], common[:, columns]
    shares = _explained(values, common)
    if is_robust(settings):
        ordinary = np.where(ranges_from_median(values) < _ORDINARY_RANGES, values, np.nan)
        shares = np.fmax(shares, _explained(ordinary, common))
    pull = "" if settings.estimator == "auto" else ' "estimator: auto" tells whether it beats the mean.'
    return Finding(
        "unexplained",
        "serious",
        "The model explains next to nothing of a target, so the indicators say little about it",
        by_size(
            (-share, names[column], f"{max(share, 0):.0%} of its variance")
            for column, share in zip(columns, shares, strict=True)
            if share < LEAST_EXPLAINED
        ),
        'Run `nowcast check`, review the "transform", "given_as" and "year_end" of the series, '
        f"or add indicators that move with it.{pull}",
    )


def _with_equations(settings: ModelSettings, targets: tuple[str, ...], names: list[str]) -> list[str]:
    """Return the series that a regression explains, and that are in no factor model."""
    keys: list[str] = []
    for member in _members(settings):
        if isinstance(member, EquationsSettings):
            parts = getattr(member, "parts", {})
            keys += [*targets, *member.fill, *(part.series or name for name, part in parts.items())]
    return [name for key in keys for name in matching(key, names)]


def _captured(
    settings: ModelSettings, targets: tuple[str, ...], names: list[str], values: Floats, common: Floats
) -> Finding:
    regressed = np.isin(names, _with_equations(settings, targets, names))
    fastest = np.flatnonzero(~np.isnan(common).any(axis=0) & ~regressed)
    values, common = values[:, fastest], common[:, fastest]
    shares = _explained(values, common)
    entries = []
    for one, other in _factor_holders(values, common, shares):
        pair = "" if other is None else f", with {names[fastest[other]]}"
        entries.append((shares[one], names[fastest[one]], f"{shares[one]:.1%} explained{pair}"))
    return Finding(
        "captured",
        "serious",
        "One or two series all but are a factor, so their news counts for too much and the others' for too little",
        by_size(entries),
        _remedy(settings, "min_error_share", 0.3) + ".",
    )


def _factor_holders(values: Floats, common: Floats, shares: Floats) -> Iterator[tuple[int, int | None]]:
    """Yield each column that determines a factor, with the one that helps it or nearly repeats it, if any.

    With S the covariance of the common parts, each over its error's deviation, H = S (S + I)^-1 says how much
    of each common part comes from each series. An eigenvalue near one in a block of H is a whole factor.
    """
    suspects = np.flatnonzero(shares > FACTOR_EXPLAINED)
    if not len(suspects):
        return
    errors = np.nansum((values - common) ** 2, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    noise = np.sqrt(np.maximum(errors, 1e-6 * common.var(axis=0)) * len(common))
    signals = (common - common.mean(axis=0)) / np.where((noise > 0) & np.isfinite(shares), noise, np.inf)
    _, singular, directions = np.linalg.svd(signals, full_matrices=False)
    roots = directions * (singular / np.hypot(singular, 1))[:, None]  # H = roots' roots
    own = (roots**2).sum(axis=0)
    taken: set[int] = set()
    for one in sorted(suspects.tolist(), key=lambda one: -own[one]):
        if one in taken or own[one] < FACTOR_LEVERAGE / 2:
            continue
        shared = roots[:, one] @ roots
        shared[one] = 0
        other = int(abs(shared).argmax())
        together = (own[one] + own[other]) / 2 + np.hypot((own[one] - own[other]) / 2, shared[other])
        if together > FACTOR_LEVERAGE:
            twin = shares[other] > 0.9 and abs(np.corrcoef(common[:, one], common[:, other])[0, 1]) > 0.95
            helps = other != one and (twin or together - own[one] > 0.05)
            taken.add(other if helps else one)
            yield one, other if helps else None


def _shock(settings: ModelSettings, panel: Panel, misread: Collection[str]) -> Finding:
    """Find the period in which most series are wild. A series or two in a large panel is no shock."""
    values = panel.estimation_values()
    distances = np.where(np.isin(panel.names, list(misread)), 0, ranges_from_median(values))
    wild = distances > OUTLIER_RANGES
    counts, seen = wild.sum(axis=1), (~np.isnan(values)).sum(axis=1)
    broad = (counts >= np.clip(seen / 10, 2, 15)) | wild[:, np.isin(panel.names, panel.targets)].any(axis=1)
    row = int(np.where(broad, np.minimum(distances, 3 * OUTLIER_RANGES).sum(axis=1, where=wild), 0).argmax())
    return Finding(
        "shock",
        "serious",
        f"The model is Gaussian, and values as wild as those of {panel.row_label(panel.months[row])} distort it",
        by_size(
            (distances[row, one], panel.names[one], f"{distances[row, one]:.0f} interquartile ranges")
            for one in np.flatnonzero(wild[row] & broad[row]).tolist()
        ),
        _remedy(settings, "student_t", 5) + ".",
    )
