"""A draft's targets: which series they are, and the units in which people quote them."""

import re
from collections.abc import Mapping, Sequence

from nowcast.checks.name_heuristics import gdp_score, is_named_payrolls, is_quoted_annualized, kind_of
from nowcast.data.selection import matching
from nowcast.data.transforms import order
from nowcast.errors import SpecError, suggest
from nowcast.pipeline.drafting.document import inline_yaml
from nowcast.pipeline.drafting.series import DraftSeries

_QUOTED = {  # the change that is quoted, by the transform that makes a series stationary
    "log": "pct",
    "log_diff": "pct",
    "log_diff2": "pct",
    "pct_diff": "pct",
    "log_diff_annualized": "pct_annualized",
    "diff2": "diff",
}


def named_targets(keys: list[str], names: Mapping[str, object]) -> list[str]:
    """Return the series that the user's names or globs match."""
    targets = []
    for key in keys:
        found = matching(key, names) or [name for name in names if name.casefold() == key.casefold()]
        if not found:
            raise SpecError(
                f'target "{key}" is not among the series.{suggest(key, names)}\n'
                f"Name one of {inline_yaml(list(names)[:8])}.",
                code="unknown_series",
            )
        targets += found
    return list(dict.fromkeys(targets))


def likely_targets(labels: dict[str, str]) -> list[str]:
    """Return the series that are called targets, or else the one most like GDP."""
    scores = {name: gdp_score(name, label) for name, label in labels.items()}
    called = [name for name in labels if re.match(r"target([^a-z]|$)", name.casefold())]
    return called or [name for name in sorted(scores, key=lambda name: -scores[name])[:1] if scores[name]]


def use_quoted_units(targets: Sequence[DraftSeries], indicators: Sequence[DraftSeries]) -> None:
    """Give the targets the transforms in which they are quoted.

    A second difference cannot explain a rate of inflation, so beside such a target other prices become rates too.
    """
    for series in targets:
        if not series.holds_rates and (quoted := _quoted_transform(series)) != series.settings["transform"]:
            series.settings["transform"], series.comment = (
                quoted,
                "suggested: the form in which this target is usually quoted",
            )
    if any(series.settings.get("role") == "prices" for series in targets):
        for series in indicators:
            if (
                series.settings.get("role") == "prices"
                and order(series.settings.get("transform", "level")) > 1
            ):
                series.settings["transform"] = (
                    "log_diff" if series.observed.column.values.min() > 0 else "diff"
                )
                series.comment = "suggested: inflation, like the target"


def _quoted_transform(series: DraftSeries) -> str:
    name, label, transform = series.name, series.label, series.settings["transform"]
    if transform not in _QUOTED:
        return str(transform)
    is_rate = series.settings.get("role") == "interest_rate" or (
        kind_of(name, label) == "rate" and series.observed.column.values.max() <= 100
    )
    if is_rate or is_named_payrolls(name, label):
        return "diff"
    if _QUOTED[transform] == "pct" and series.adjustment:  # nobody quotes an unadjusted month or quarter
        return "yoy_pct"
    if _QUOTED[transform] == "pct" and series.span == 3 and is_quoted_annualized(name, label):
        return "pct_annualized"
    return _QUOTED[transform]
