"""Fit the spec's identities to the history of their series, and impose them on any estimator's model."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import is_yearly
from nowcast.errors import Message, SpecError, list_names, suggest
from nowcast.estimators.common.relative_prices import RelativePrices, fit_relative_prices
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Refit
from nowcast.models.identities.identity import FittedIdentity, PeriodLevels
from nowcast.models.identities.model import IdentityModel
from nowcast.spec.identities import StatedIdentity

MIN_PERIODS = 4
MAX_PERIODS = 160  # the latest
MAX_UNEXPLAINED = 0.75  # of the variance of the total's changes
_EXACT = 1e-8  # likewise
_MATERIAL = 0.1  # a member's usual contribution, over the total's usual change


class _Candidate(NamedTuple):
    identity: FittedIdentity
    fit: RelativePrices
    wrong_signs: list[str]


def without_identities(model: Model | None) -> Model | None:
    return model.inner if isinstance(model, IdentityModel) else model


def fit_with_identities(
    fit: Refit, identities: Sequence[StatedIdentity], panel: Panel, start: Model | None
) -> Estimate:
    """The identities are checked first, so that a mistake does not wait for the estimation."""
    identities = _checked(identities, panel)
    result = fit(panel, without_identities(start))
    if not identities:
        return result
    fitted, notes, warnings = fit_identities(
        identities, panel, {series.name for series in result.model.series}
    )
    model = IdentityModel(result.model.series, result.model, fitted) if fitted else result.model
    return replace(result, model=model, notes=result.notes + notes, warnings=result.warnings + warnings)


def fit_identities(
    identities: Sequence[StatedIdentity], panel: Panel, modelled: Set[str]
) -> tuple[tuple[FittedIdentity, ...], tuple[str, ...], tuple[Message, ...]]:
    """Return those that can be imposed on a model of these series, a note on each, and warnings."""
    chosen, warnings = list[_Candidate](), list[Message]()
    for stated in _checked(identities, panel):
        if modelled >= {stated.total, *stated.members} and (best := _best_candidate(stated, panel)):
            chosen.append(best)
            warnings += _contradictions(stated, best)
        else:
            text = (
                f"{stated.place} is not imposed, as its series have too few periods in common as of {panel.as_of}. "
                "Give them more history, or widen `sample`."
            )
            warnings.append(Message(text, "identity_unused"))
    return tuple(best.identity for best in chosen), tuple(map(_note, chosen)), tuple(warnings)


def _checked(identities: Sequence[StatedIdentity], panel: Panel) -> list[StatedIdentity]:
    """Return them with subtotals first. Raises SpecError for one that these series cannot obey."""
    by_name = dict(zip(panel.names, panel.series, strict=True))
    for stated in identities:
        for name in (stated.total, *stated.members):
            if name not in by_name:
                raise SpecError(
                    f'{stated.place}: "{name}" is not among the series.{suggest(name, panel.names)}\n'
                    'Correct it, or list it under "series" with a transform, and without "exclude".',
                    code="unknown_series",
                )
            total, member = by_name[stated.total], by_name[name]
            if total.span % member.span or (member.year_end - total.year_end) % member.span:
                raise SpecError(
                    f'{stated.place}: the periods of "{name}" do not make up those of "{total.name}".\n'
                    "Put the slowest series alone on the left, and check each one's frequency and year_end.",
                    code="invalid_identity",
                )
    needs = {
        index: [at for at, other in enumerate(identities) if other.total in stated.members]
        for index, stated in enumerate(identities)
    }
    try:
        return [identities[index] for index in TopologicalSorter(needs).static_order()]
    except CycleError:  # as when a balance is written both ways, which is harmless
        return list(identities)


def _best_candidate(stated: StatedIdentity, panel: Panel) -> _Candidate | None:
    """Changes are over one period or, for series that may be seasonal, over a year if that fits better."""
    all_series = [panel.series[panel.names.index(name)] for name in (stated.total, *stated.members)]
    total = all_series[0]
    ends = panel.months[panel.period_ends[:, panel.names.index(total.name)]][-MAX_PERIODS:]
    terms = [PeriodLevels(panel, series.name, total, ends) for series in all_series]
    levels = np.hstack([term.of(term.known[:, None]) for term in terms])
    for first, last in panel.excluded:
        levels[(ends >= first) & (ends - total.span < last)] = np.nan
    lags = {12 // total.span} if any(is_yearly(series.transform) for series in all_series) else set()
    if not any(is_yearly(series.given_as) for series in all_series):
        lags.add(1)
    by_lag = [
        min(candidates, key=lambda candidate: candidate.fit.deviance)
        for lag in sorted(lags)
        if (candidates := list(_candidates(stated, all_series, levels, lag)))
    ]
    return min(by_lag, key=lambda candidate: candidate.fit.variance, default=None)


def _candidates(
    stated: StatedIdentity, all_series: list[Series], levels: Floats, lag: int
) -> Iterator[_Candidate]:
    """Start from the identity as it is written, with faster members averaged or summed, and from equal shares."""
    changes = levels[lag:] - levels[:-lag]
    if len(whole := np.flatnonzero(np.isfinite(changes).all(axis=1))) < MIN_PERIODS:
        return
    written, sizes = (
        np.array(list(stated.members.values())),
        abs(levels[whole[-MIN_PERIODS:] + lag]).mean(axis=0),
    )
    counts = np.array([1 if series.stock else all_series[0].span // series.span for series in all_series[1:]])
    equal = np.sign(written) * sizes[0] / len(written) / np.where(sizes[1:] > 0, sizes[1:], 1)
    # Every start is scaled alike, so that their likelihoods can be compared.
    scale = (abs(levels[:-lag]) / np.where(sizes > 0, sizes, 1)).mean(axis=1, keepdims=True)
    for start in (written, *([written * counts] if (counts > 1).any() else []), equal):
        with np.errstate(all="ignore"):
            moves = changes * np.r_[1, start] / scale
        fit = fit_relative_prices(moves[:, 0], moves[:, 1:])
        multiples = start * fit.multiples[-1]
        size = float(abs(multiples) @ sizes[1:]) or 1.0
        usual = np.nanmedian(abs(moves[whole] * np.r_[1, fit.multiples[-1]]), axis=0)
        is_wrong = (fit.multiples[-1] < 0) & (usual[1:] > _MATERIAL * usual[0])
        members = tuple(stated.members)
        identity = FittedIdentity(
            stated.total, members, multiples, lag, fit.drift / size, fit.variance / size**2
        )
        yield _Candidate(
            identity, fit, [name for name, wrong in zip(members, is_wrong, strict=True) if wrong]
        )
        if fit.plain_variance <= _EXACT * fit.total_variance:
            return


def _note(candidate: _Candidate) -> str:
    identity, fit, _ = candidate
    lead = f"The identity of {identity.total}"
    if (fit.multiples[-1] != 1).any():
        lead += ", with weights estimated from its history,"
    if fit.variance <= _EXACT * fit.total_variance:
        return f"{lead} holds exactly."
    share = max(1 - fit.variance / (fit.total_variance or np.inf), 0)
    return f"{lead} explains {np.floor(1000 * share) / 10:g}% of the variance of its recent changes."


def _contradictions(stated: StatedIdentity, candidate: _Candidate) -> Iterator[Message]:
    fit, lead = candidate.fit, f"{stated.place} is contradicted by the history"
    if fit.variance > MAX_UNEXPLAINED * fit.total_variance:
        yield Message(
            f'{lead}: its members explain little of the changes in "{stated.total}", so it counts for little. '
            "Check that no member is missing or counted twice, and check their signs and units.",
            "identity_contradicted",
        )
    elif candidate.wrong_signs:
        yield Message(
            f"{lead}, which gives {list_names(candidate.wrong_signs)} the opposite sign. That sign is used. "
            "Correct the identity, or check that no member is missing.",
            "identity_contradicted",
        )
