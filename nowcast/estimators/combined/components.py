"""The target as the sum of its parts: a bridge equation for each, and one for what they leave over."""

from dataclasses import replace

import numpy as np

from nowcast.analysis.sample import EstimationSample, prepare_sample
from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import invert_transform, memory
from nowcast.errors import DataError, Message, SpecError, suggest
from nowcast.estimators.combined.equations import (
    MIN_PERIODS,
    EquationPlan,
    EquationSystem,
    plan_equation,
    plan_fills,
)
from nowcast.estimators.combined.related_targets import later_targets
from nowcast.estimators.common.relative_prices import fit_relative_prices
from nowcast.models.base import Model
from nowcast.models.combined.components import Identity, Part, Subtotal, SumModel, Tangent
from nowcast.models.estimate import Estimate, Progress
from nowcast.spec.model.bridge import RESIDUAL, ComponentsSettings, Equation, PartSettings

GROWTH = ("pct", "pct_annualized", "log_diff", "log_diff_annualized", "yoy_pct")
MAX_SHARE_GAP = 0.2  # between the shares' sum and one; taxes on products may leave 0.15
MAX_RESIDUAL = 0.5  # of the target's typical size
# Estimated weights replace real shares if those leave this share of the target's variance, and they cut it so far.
MAX_UNEXPLAINED, MIN_CUT = 0.01, 4
_ESTIMATED_WEIGHTS = (
    "The parts' real shares no longer add up to the total, as happens with chain-linked volumes, so their weights "
    'are estimated from recent history. Series at current prices, under "nominal", would give them exactly.'
)


def estimate(panel: Panel, settings: ComponentsSettings, start: Model | None, progress: Progress) -> Estimate:
    sample = prepare_sample(panel)
    identity = _identity(panel, sample, settings)
    plans, residual, regressed = _plan_equations(panel, sample, settings, identity)
    system = EquationSystem(panel, sample, regressed, settings, start, progress)
    system.extend(plans)
    identity = _with_relative_prices(identity, system.known)
    tangent, remainder = _linearise(identity, system.known)
    system.add(residual, remainder)
    model = SumModel(
        sample.series,
        system.filler,
        system.model.regressions,
        correlation=system.correlation(),
        identity=identity,
        tangent=tangent,
    )
    errors = {regression.target.name: regression.variance**0.5 for regression in model.regressions}
    labels = [part.name for part in identity.parts] + [RESIDUAL]
    names = [part.series.name for part in identity.parts] + [identity.target.name]
    listed = ", ".join(f"{label} {errors[name]:.2g}" for label, name in zip(labels, names, strict=True))
    notes = [f"Errors of the equations, each in its series' units: {listed}."]
    result = system.estimate(model, notes if identity.prices is None else [*notes, _ESTIMATED_WEIGHTS])
    if settings.residual and identity.parts:  # the spec expects the parts to leave something over
        return result
    whole = system.known.values[:, system.known.names.index(identity.target.name)]
    return replace(result, warnings=result.warnings + _identity_warnings(identity, tangent, whole, remainder))


def _plan_equations(
    panel: Panel, sample: EstimationSample, settings: ComponentsSettings, identity: Identity
) -> tuple[list[EquationPlan], EquationPlan, set[str]]:
    """Return all equations but the residual's, the residual's, and the series that they take from the factor model."""
    target, parts = identity.target, [part.series.name for part in identity.parts]
    taken = {*panel.targets, *parts}
    plans = plan_fills(panel, sample, settings.fill, taken)
    taken.update(plan.series.name for plan in plans)
    sizes = {settings.total, settings.nominal, *(part.nominal for part in settings.parts.values())}
    plans += [
        EquationPlan(series, Equation(own_lags=1), {})
        for series in sample.series
        if series.name in sizes - taken
    ]
    closed = {name for name in (*parts, *sizes) if name}

    def plan(series: Series, equation: Equation, key: str) -> EquationPlan:
        barred = later_targets(panel, series) - set(parts) | {target.name}
        return plan_equation(panel, series, equation, key, barred, closed)

    plans += [
        plan(part.series, settings.parts[part.name], f"parts.{part.name}.indicators")
        for part in identity.parts
    ]
    plans += [
        plan(series, Equation(indicators=("*",)), "parts")
        for series in sample.series
        if series.name in panel.targets and series.name not in (target.name, *parts)
    ]
    residual = plan(target, Equation(indicators=settings.residual or (() if parts else ("*",))), "residual")
    residual = replace(residual, equation=Equation()) if parts else residual  # its lags would be the target's
    return plans, residual, taken | closed


def _with_relative_prices(identity: Identity, known: Panel) -> Identity:
    """Return the identity with estimated weights for the parts that have real shares, if those have drifted."""
    target, real = (
        identity.target,
        np.array([part.amount == part.series.name for part in identity.parts], bool),
    )
    if not real.any() or identity.of_kind("contribution").any():
        return identity
    rows = np.flatnonzero(known.period_ends[:, known.names.index(target.name)])
    values = known.values[rows][:, [known.names.index(part.series.name) for part in identity.parts]]
    contributions = identity.weights(known, rows) * identity.rates(identity.moves(values))
    contributions[: identity.lag] = np.nan  # no shares precede them
    whole = known.values[rows, known.names.index(target.name)]
    changes = invert_transform(np.ones(identity.lag), whole[None], target.transform, target.span)[0] - 1
    if np.isfinite(changes + contributions.sum(axis=1)).sum() < MIN_PERIODS:
        return identity
    fit = fit_relative_prices(changes - contributions[:, ~real].sum(axis=1), contributions[:, real])
    if fit.plain_variance < max(MAX_UNEXPLAINED * fit.total_variance, MIN_CUT * fit.variance):
        return identity
    if (fit.multiples[-1] <= 0).any():  # a wrong sign is for the user to correct, and is warned of
        return identity
    prices = np.ones((len(fit.multiples), len(real)))
    prices[:, real] = fit.multiples
    return replace(identity, prices=prices, start=int(known.months[rows[0]]))


def _linearise(identity: Identity, known: Panel) -> tuple[Tangent, Floats]:
    """Return the identity linearised at the published parts, and what those leave of the target in each row."""
    parts, column = [part.series.name for part in identity.parts], known.names.index(identity.target.name)
    rows = np.flatnonzero(known.period_ends[:, column])
    values = known.values[rows][:, [known.names.index(name) for name in parts]]
    tangent = identity.tangent(known, rows, np.nan_to_num(values))
    moves = identity.moves(values)
    moves[: identity.lag] = np.nan if parts else 0  # no shares precede them
    remainder = known.values[:, column].copy()
    remainder[rows] -= (tangent.offsets + tangent.slopes * moves).sum(axis=1)
    return tangent, remainder


def _identity(panel: Panel, sample: EstimationSample, settings: ComponentsSettings) -> Identity:
    """The whole is the first target that is no part."""
    names = {part.series or name for name, part in settings.parts.items()}
    whole = next((name for name in panel.targets if name not in names), None)
    if whole is None:
        raise SpecError(
            "the estimator components needs a target that is not one of its parts.\nName their sum in `targets`."
        )
    target = _series(panel, sample, whole, "parts")
    parts = tuple(_part(panel, sample, settings, target, name) for name in settings.parts)
    return Identity(target, parts, tuple(Subtotal(*entry) for entry in settings.subtotals.items()))


def _series(panel: Panel, sample: EstimationSample, name: str, key: str) -> Series:
    if name not in panel.names:
        raise SpecError(
            f'model.{key}: "{name}" is not among the series.{suggest(name, panel.names)}\n'
            'Correct it, or list it under `series`, without "exclude".',
            code="unknown_series",
        )
    if name not in sample.names:
        raise DataError(
            f'model.{key}: "{name}" has too few values that differ as of {panel.as_of}.\n'
            "Give it more history, or widen `sample`.",
            code="too_few_observations",
        )
    return sample.series[sample.names.index(name)]


def _part(
    panel: Panel, sample: EstimationSample, settings: ComponentsSettings, target: Series, name: str
) -> Part:
    given, key = settings.parts[name], f"parts.{name}"
    series = _series(panel, sample, given.series or name, f"{key}.series")
    if fault := _why_not_a_part(series, given, target):
        raise SpecError(f'model.{key}: "{series.name}" cannot be added up to "{target.name}", as {fault}.')
    if given.contribution or target.transform not in GROWTH:
        return Part(name, series, "contribution", given.sign)
    if given.share:
        return Part(name, series, "growth", given.sign * given.share)
    if given.nominal:
        sizes = {f"{key}.nominal": given.nominal, "nominal": settings.nominal or ""}
    else:
        sizes = {f"{key}.series": series.name, "total": settings.total or target.name}
    for place, size in sizes.items():
        if (held := _series(panel, sample, size, place)).holds_rates:
            raise SpecError(
                f'model.{key}: the share needs the level of "{size}", but it is given as {held.given_as}.\n'
                'Name series of levels under "nominal" or "total", or give the part a "share".'
            )
    amount, total = sizes.values()
    if given.stocks:
        return Part(name, series, "stocks", given.sign, "", total)
    return Part(name, series, "growth", given.sign, amount, total)


def _why_not_a_part(series: Series, given: PartSettings, target: Series) -> str:
    """Return why a series cannot be this kind of part, and the remedy; or nothing."""
    if (series.span, series.period_end(0)) != (target.span, target.period_end(0)):
        return (
            'their periods differ.\nList it under the "indicators" of a part that has the target\'s frequency'
        )
    if given.contribution:
        if series.transform in ("level", series.given_as, target.transform, "diff"):
            return ""
        return f'a contribution is not taken as {series.transform}.\nSet "transform: level" for it'
    if target.transform not in GROWTH:
        if target.transform not in ("level", "diff", "yoy_diff"):
            return (
                f'the target is taken as {target.transform}.\nSet "transform: pct" or "diff" for the target'
            )
        if series.transform != target.transform or given.nominal or given.share:
            return f'the target is a plain sum.\nSet "transform: {target.transform}" for it, and give it no share'
        return ""
    yearly = memory(target.transform, target.span) > 1
    if given.stocks:
        allowed = ["level", "yoy_diff" if yearly else "diff"]
    else:
        allowed = [transform for transform in GROWTH if (memory(transform, target.span) > 1) == yearly]
    if series.transform in allowed:
        return ""
    other = "" if given.stocks else ', or mark the part "stocks: true" or "contribution: true"'
    return f"it is taken as {series.transform}.\nSet its transform to {' or '.join(allowed)}{other}"


def _identity_warnings(
    identity: Identity, tangent: Tangent, whole: Floats, remainder: Floats
) -> tuple[Message, ...]:
    """Return a warning if the parts do not seem to make the target."""
    name = identity.target.name
    if not identity.parts:
        text = f'model.parts lists no parts, so all of "{name}" is forecast as the residual, from its indicators.'
        return (Message(text, "no_parts"),)
    remedy = "Check that no part is missing or counted twice, and check their signs and units."
    shares = tangent.weights[-1] @ identity.of_kind("growth")
    if abs(shares - 1) > MAX_SHARE_GAP and not identity.of_kind("contribution").any():
        text = f'the parts\' shares of "{name}" add up to {shares:.2f}, not about 1. {remedy}'
        return (Message(text, "parts_do_not_add_up"),)
    size, usual = (float(np.median(abs(values[~np.isnan(remainder)]))) for values in (remainder, whole))
    if size > MAX_RESIDUAL * usual:
        text = (
            f'the parts miss "{name}" by a median of {size:.3g}, and its median size is {usual:.3g}. {remedy}'
        )
        return (Message(text, "parts_do_not_add_up"),)
    return ()
