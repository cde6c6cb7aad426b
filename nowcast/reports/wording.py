"""The words for a target's changes, which follow from what it measures."""

from functools import lru_cache
from typing import NamedTuple

from nowcast.checks.role_heuristics import role_named
from nowcast.data.panel import Series


class Wording(NamedTuple):
    change: str  # what its percentage change is called
    title: str  # heads a table of that change in a label, which goes in the `{}`
    year: str  # heads the change in a year's average, which goes in the `{}`
    year_measure: str  # stands beside that change in a table


GROWTH = Wording("growth", "Growth of {}", "Growth in {}", "on the year before")
INFLATION = Wording("inflation", "Inflation: {}", "Average inflation in {}", "annual average")
CHANGE = Wording("change", "Change in {}", "Change in {}", "on the year before")

_BY_ROLE = {"prices": INFLATION} | dict.fromkeys(
    ("unemployment", "survey", "share_prices", "interest_rate", "exchange_rate"), CHANGE
)


@lru_cache(maxsize=1024)
def wording_of(series: Series) -> Wording:
    """Without a `role`, the name and label decide. In any doubt the series is taken for an amount that grows."""
    return _BY_ROLE.get(series.role or role_named(series.name, series.label), GROWTH)
