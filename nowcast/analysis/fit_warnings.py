"""Warnings about a fit, whichever estimator made it. Each names a remedy that the settings do not yet apply."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from nowcast.analysis.diagnostics import r_squared
from nowcast.arrays import Floats
from nowcast.checks.findings import Finding, by_size
from nowcast.checks.panel_checks import seasonal
from nowcast.checks.remedies import option_remedy
from nowcast.checks.statistics import OUTLIER_RANGES, ranges_from_median
from nowcast.data.panel import Panel
from nowcast.data.selection import matching
from nowcast.errors import Message
from nowcast.periods import parse_label
from nowcast.spec.model.base import EstimatorSettings

LEAST_EXPLAINED = 0.1  # share of a target's variance
FACTOR_EXPLAINED = 0.97  # share of the variance of a series that may be a factor
FACTOR_LEVERAGE = 0.9  # share of what is known of a factor that one or two series give
_BINDING_FLOOR = 0.05  # a smaller min_error_share prevents next to nothing
_ORDINARY_RANGES = 4  # interquartile ranges from the median, within which a value is no outlier


def fit_warnings(
    settings: EstimatorSettings, panel: Panel, fitted: pd.DataFrame, misread: Collection[str] = ()
) -> list[Message]:
    """Return the warnings on a model applied to `panel`. `fitted` is the table `panel` of its fit.

    The `misread` series already have a warning about their format, which accounts for their seasonality and outliers.
    """
    names, values, common = _fitted_cells(fitted, panel)
    found = [seasonal(panel, misread), _unexplained(settings, panel.targets, names, values, common)]
    if not settings.is_robust:
        found.append(_common_shock(settings, panel, misread))
    if settings.error_share_floor < _BINDING_FLOOR:
        found.append(_heywood_cases(settings, panel.targets, names, values, common))
    return [finding.message for finding in found if finding.details]


def _fitted_cells(fitted: pd.DataFrame, panel: Panel) -> tuple[list[str], Floats, Floats]:
    """Return the series, and their values and common components, (periods, series), NaN after a series' last period.

    Each series has a row for each of its periods, so the fastest ones fill their columns.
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


def _unexplained(
    settings: EstimatorSettings, targets: tuple[str, ...], names: list[str], values: Floats, common: Floats
) -> Finding:
    """Find the targets with a low R2. A robust model ignores outliers, so it need only explain the rest."""
    columns = np.flatnonzero(np.isin(names, targets))
    values, common = values[:, columns], common[:, columns]
    shares = r_squared(values, common)
    if settings.is_robust:
        ordinary = np.where(ranges_from_median(values) < _ORDINARY_RANGES, values, np.nan)
        shares = np.fmax(shares, r_squared(ordinary, common))
    hint = (
        ""
        if settings.keeps_track_record
        else " `nowcast backtest` shows whether the model beats the historical mean."
    )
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
        f"or add indicators that move with it.{hint}",
    )


def _heywood_cases(
    settings: EstimatorSettings, targets: tuple[str, ...], names: list[str], values: Floats, common: Floats
) -> Finding:
    """Find Heywood cases: one or two series whose errors are near zero, because they have taken over a factor."""
    patterns = settings.regressed_series(targets)  # these have bridge equations, and are in no factor model
    regressed = np.isin(names, [name for pattern in patterns for name in matching(pattern, names)])
    fastest = np.flatnonzero(~np.isnan(common).any(axis=0) & ~regressed)
    values, common = values[:, fastest], common[:, fastest]
    shares = r_squared(values, common)
    entries = []
    for column, other in _dominant_series(values, common, shares):
        pair = "" if other is None else f", with {names[fastest[other]]}"
        entries.append((shares[column], names[fastest[column]], f"{shares[column]:.1%} explained{pair}"))
    return Finding(
        "captured",
        "serious",
        "One or two series have taken over a factor (a Heywood case), so their news counts for too much",
        by_size(entries),
        option_remedy(settings, "min_error_share", 0.3),
    )


def _dominant_series(values: Floats, common: Floats, shares: Floats) -> Iterator[tuple[int, int | None]]:
    """Yield each column that determines a factor, with the column that helps it or nearly duplicates it, if any.

    With S the covariance of the common components, each over its error's deviation, H = S (S + I)^-1 says how much
    of each common component comes from each series. An eigenvalue near 1 in a block of H is a whole factor.
    """
    suspects = np.flatnonzero(shares > FACTOR_EXPLAINED)
    if not len(suspects):
        return
    errors = np.nansum((values - common) ** 2, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    noise = np.sqrt(np.maximum(errors, 1e-6 * common.var(axis=0)) * len(common))
    signals = (common - common.mean(axis=0)) / np.where((noise > 0) & np.isfinite(shares), noise, np.inf)
    _, singular, directions = np.linalg.svd(signals, full_matrices=False)
    roots = directions * (singular / np.hypot(singular, 1))[:, None]  # H = roots' roots
    leverage = (roots**2).sum(axis=0)
    taken: set[int] = set()
    for column in sorted(suspects.tolist(), key=lambda column: -leverage[column]):
        if column in taken or leverage[column] < FACTOR_LEVERAGE / 2:
            continue
        shared = roots[:, column] @ roots
        shared[column] = 0
        other = int(abs(shared).argmax())
        first, second = leverage[column], leverage[other]
        together = (first + second) / 2 + np.hypot(
            (first - second) / 2, shared[other]
        )  # the larger eigenvalue
        if together > FACTOR_LEVERAGE:
            twin = shares[other] > 0.9 and abs(np.corrcoef(common[:, column], common[:, other])[0, 1]) > 0.95
            helps = other != column and (twin or together - first > 0.05)
            taken.add(other if helps else column)
            yield column, other if helps else None


def _common_shock(settings: EstimatorSettings, panel: Panel, misread: Collection[str]) -> Finding:
    """Find the period with the most extreme outliers. A series or two in a large panel is no common shock."""
    values = panel.estimation_values()
    distances = np.where(np.isin(panel.names, list(misread)), 0, ranges_from_median(values))
    extreme = distances > OUTLIER_RANGES
    counts, seen = extreme.sum(axis=1), (~np.isnan(values)).sum(axis=1)
    in_target = extreme[:, np.isin(panel.names, panel.targets)].any(axis=1)
    broad = (counts >= np.clip(seen / 10, 2, 15)) | in_target
    sizes = np.minimum(distances, 3 * OUTLIER_RANGES).sum(axis=1, where=extreme)
    row = int(np.where(broad, sizes, 0).argmax())
    return Finding(
        "shock",
        "serious",
        f"The model is Gaussian, and outliers as large as those of {panel.row_label(panel.months[row])} distort it",
        by_size(
            (distance, name, f"{distance:.0f} interquartile ranges")
            for name, distance in zip(panel.names, distances[row], strict=True)
            if broad[row] and distance > OUTLIER_RANGES
        ),
        option_remedy(settings, "student_t", 5),
    )
