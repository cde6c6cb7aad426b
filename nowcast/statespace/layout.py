"""What the state holds in each period. It depends on the pattern of gaps, not on values or parameters.

The *latent* vector of a period is its factors and then the errors of the *carried* series, those that are sums
over several periods. The state is this period's latent vector, followed by those earlier entries that something
still needs, newest first. A gap in any other, *differenced*, series keeps the factors from before it in the
state only while it lasts.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import SpecError
from nowcast.statespace.dense import Workspace

MAX_STATES = 1500
MAX_COVARIANCE_BYTES = 8e9


class States(NamedTuple):
    sizes: Integers  # (periods,)
    sources: Integers  # where each entry was in the state before, (periods, states)
    positions: Integers  # of a latent entry by its age, or -1; (periods, ages, latent)
    stack: Integers  # positions of (f[t], f[t-1], ...), or -1; (periods, factors * (depth + 1))


class Pairs(NamedTuple):
    """The distinct (period, gap since the series' previous value) among the cells, by period."""

    starts: Integers  # each period's first pair, (periods + 1,)
    periods: Integers
    gaps: Integers  # 0 where no earlier value matters
    earlier: Integers  # position in the state of the factors of `period - gap`


class Sums(NamedTuple):
    """The observed cells of carried series, by period."""

    starts: Integers  # each period's first cell, (periods + 1,)
    errors: Integers  # each cell's series, counted among the carried
    series: Integers  # each carried series' column
    lengths: Integers  # periods that each carried series sums
    weights: Floats  # newest first, (carried, ages)


class Groups(NamedTuple):
    """The distinct (series, gap) among the cells, by series. The M-step sums moments within each."""

    starts: Integers  # each series' first group, (series + 1,)
    series: Integers
    gaps: Integers
    lookup: Integers  # (series, distinct gaps)
    codes: Integers  # each pair's place among the distinct gaps


def lead_in(aggregation: Sequence[Floats], lags: int, loading_lags: int) -> int:
    """Return how many empty periods must come before the data, for sums and lags to reach back into."""
    return max(max(map(len, aggregation)) - 1 + loading_lags, lags)


class Layout:
    def __init__(
        self,
        observed: Booleans,  # (periods, series), starting with `lead_in` empty rows
        aggregation: Sequence[Floats],  # each series' weights on its latest latent values, newest first
        factors: int,
        lags: int,
        loading_lags: int = 0,
        autoregressive: bool = True,  # False promises that every error's AR coefficient is zero
        carry_all: bool = False,  # needed for correlated errors
    ) -> None:
        self.reach = lead_in(aggregation, lags, loading_lags)
        if observed[: self.reach].any():
            raise ValueError(f"the first {self.reach} periods must be empty")
        self.periods = len(observed)
        self.factors, self.lags, self.loading_lags = factors, lags, loading_lags
        self.autoregressive = autoregressive and not loading_lags
        self.is_carried = np.array([carry_all or len(weights) > 1 for weights in aggregation])
        self.carried = np.flatnonzero(self.is_carried)
        self.latent = factors + len(self.carried)
        self.sum_periods, errors = np.nonzero(observed[:, self.carried])
        lengths = np.array([len(aggregation[series]) for series in self.carried.tolist()], np.int64)
        weights = np.zeros((len(self.carried), self.reach + 1))
        for error, series in enumerate(self.carried.tolist()):
            weights[error, : lengths[error]] = aggregation[series]
        self.sums = Sums(self._starts(self.sum_periods), errors.copy(), self.carried, lengths, weights)
        self.pair_of_cell, periods, gaps = self._pair_cells(observed)  # (series, periods), -1 if unused
        self.states, earlier = self._arrange_states(periods, gaps)
        self.pairs = Pairs(self._starts(periods), periods, gaps, earlier)
        self.size = int(self.states.sizes.max())
        self.workspace = Workspace()  # fresh pages for each pass would cost a third of it

    def _starts(self, periods: Integers) -> Integers:
        return np.searchsorted(periods, np.arange(self.periods + 1))

    def _pair_cells(self, observed: Booleans) -> tuple[Integers, Integers, Integers]:
        used = observed.T.copy()
        for series, length in zip(self.carried, self.sums.lengths, strict=True):
            seen = np.flatnonzero(used[series])
            if len(seen):  # its latent values count from the first sum to the last
                used[series, seen[0] - length + 1 : seen[-1]] = True
        time = np.arange(self.periods, dtype=np.int32)
        gap = np.zeros(used.shape, np.int32)
        if self.autoregressive:
            previous = np.maximum.accumulate(used * time, axis=1)[:, :-1]  # period 0 is never observed
            gap[:, 1:] = (time[1:] - previous) * (used[:, 1:] & (previous > 0))
        width = int(gap.max()) + 1
        keys = gap + time * width
        present = np.zeros(self.periods * width, bool)
        present[keys[used]] = True
        index = np.cumsum(present, dtype=np.int32).take(keys)
        periods, gaps = np.divmod(np.flatnonzero(present), width)
        return index * used - np.int32(1), periods, gaps

    def _arrange_states(self, pair_periods: Integers, pair_gaps: Integers) -> tuple[States, Integers]:
        factors, latent, periods = self.factors, self.latent, self.periods
        depth = max(self.lags, self.loading_lags)

        # The age up to which each latent entry is needed; births start before period 0, for the VAR's lags.
        early = self.lags - 1
        factor_age = np.r_[np.full(early, self.lags), np.full(periods, depth)]
        np.maximum.at(factor_age, early + pair_periods - pair_gaps, pair_gaps)
        last_age = np.ones((early + periods, latent), np.int64)
        last_age[:early] = -1
        lengths = self.sums.lengths[self.sums.errors]
        for age in range(2, self.reach + 1):
            np.maximum.at(factor_age, early + self.sum_periods[lengths + self.loading_lags > age] - age, age)
            summed = lengths > age
            last_age[early + self.sum_periods[summed] - age, factors + self.sums.errors[summed]] = age
        last_age[:, :factors] = factor_age[:, None]

        # One record for each period that an entry lives in, sorted by period, age and entry.
        lives = last_age.ravel() + 1
        births, entries = np.divmod(np.repeat(np.arange(lives.size), lives), latent)
        ages = np.arange(len(births)) - np.repeat(np.cumsum(lives) - lives, lives)
        times = births - early + ages
        inside = (times >= 0) & (times < periods)
        ages, times, entries = ages[inside], times[inside], entries[inside]
        ages_held = int(max(ages.max(), self.reach)) + 1
        keys = (times * ages_held + ages) * latent + entries
        order = np.argsort(keys)
        sizes = np.bincount(times, minlength=periods)
        _check_size(int(sizes.max()), periods, factors, len(self.carried))
        starts = np.cumsum(sizes) - sizes
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        places -= starts[times]

        sources = np.zeros((periods, sizes.max()), np.int64)
        sources[times[1:], places[1:]] = places[:-1]  # an entry's records are consecutive
        positions = np.full((periods, self.reach + 1, latent), -1)
        recent = ages <= self.reach
        positions[times[recent], ages[recent], entries[recent]] = places[recent]
        stack = np.ascontiguousarray(positions[:, : depth + 1, :factors].reshape(periods, -1))
        wanted = (pair_periods * ages_held + pair_gaps) * latent
        earlier = np.searchsorted(keys[order], wanted) - starts[pair_periods]
        return States(sizes, sources, positions, stack), earlier

    @cached_property
    def groups(self) -> Groups:
        gaps, codes = np.unique(np.r_[self.pairs.gaps, 0], return_inverse=True)
        present = np.zeros((len(self.pair_of_cell), len(gaps)), bool)
        present[np.arange(len(present))[:, None], codes.astype(np.int32).take(self.pair_of_cell)] = True
        present[:, 0] = True
        series, columns = np.nonzero(present)
        starts = np.searchsorted(series, np.arange(len(present) + 1))
        return Groups(
            starts, series.copy(), gaps[columns], np.cumsum(present).reshape(present.shape) - 1, codes
        )

    @cached_property
    def most_rows(self) -> int:
        """A bound on the observations in one period, once the differenced series are collapsed."""
        linked = np.bincount(self.pairs.periods[self.pairs.gaps > 0], minlength=self.periods)
        collapsed = self.factors * (1 + self.loading_lags + linked)
        return int((collapsed + np.diff(self.sums.starts)).max())


def _check_size(states: int, periods: int, factors: int, carried: int) -> None:
    limit = min(MAX_STATES, int((MAX_COVARIANCE_BYTES / 8 / periods) ** 0.5))
    if states > limit:
        raise SpecError(
            f"the model needs {states} states, and the limit for {periods} periods is {limit}.\n"
            f"The state holds lags of the {factors} factors and of the errors of {carried} slower series.\n"
            "Use fewer quarterly or annual series, fewer factors or lags, or a later sample.start."
        )
