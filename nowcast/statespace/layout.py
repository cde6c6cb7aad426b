"""What the state holds in each period. It depends on the pattern of gaps, not on values or parameters.

The *latent* vector of a period is its factors and then the errors of the *carried* series, those whose latent
errors are summed over several periods. The state is this period's latent vector, followed by those earlier entries
that something still needs, newest first. Every other series is *differenced*, and needs only factors: a gap keeps
those from before it in the state while it lasts, and a *filtered* series keeps those that its link sums.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import SpecError
from nowcast.statespace.dense import Workspace
from nowcast.statespace.links import Link, as_links, tabulate_weights, view_weights

MAX_STATES = 1500
MAX_COVARIANCE_BYTES = 8e9


class States(NamedTuple):
    sizes: Integers  # (periods,)
    sources: Integers  # where each entry was in the state before, (periods, states)
    positions: Integers  # of a latent entry by its age, or -1; (periods, ages, latent)
    stack: Integers  # positions of (f[t], f[t-1], ...), or -1; (periods, factors * (depth + 1))
    births: Integers  # f[t] starts at position places[births[t] + age] of period t + age, however old it gets
    places: Integers


class Pairs(NamedTuple):
    """The distinct (period, gap since the series' previous value) among the cells, by period.

    After them come the filtered series' pairs, which are also told apart by both values' weights.
    """

    starts: Integers  # each period's first plain pair, (periods + 1,)
    periods: Integers
    gaps: Integers  # in steps of the error's AR(1); 0 where no earlier value matters
    earlier: Integers  # for a plain pair, the position in the state of the factors of `period - gap`


class Filters(NamedTuple):
    """How the filtered series' pairs see the factors.

    A *view* is a weighted sum of them: the value's own and the earlier value's, or one for each lag of the loadings.
    """

    starts: Integers  # each period's first filtered pair, counted among all pairs; (periods + 1,)
    taps: Integers  # each filtered pair's first tap, and the one after its last; (filtered pairs, 2)
    ranks: Integers  # the most observations that each collapses to
    ages: Integers  # rising within a pair, (taps,)
    weights: Floats  # (taps, views)


class Errors(NamedTuple):
    """Each series' error."""

    entries: Integers  # in the latent vector, or -1
    steps: Integers  # periods from one move of its AR(1) to the next
    firsts: Integers  # the period of its first move
    parts: Integers  # the period of a last value that is seen in part, or -1
    noises: Floats  # that value's variance about the whole period's


class Sums(NamedTuple):
    """The observed cells of carried series, by period."""

    starts: Integers  # each period's first cell, (periods + 1,)
    errors: Integers  # each cell's series, counted among the carried
    kinds: Integers  # each cell's weights
    series: Integers  # each carried series' column
    lengths: Integers  # periods that each kind sums
    weights: Floats  # newest first, (kinds, ages)


class Groups(NamedTuple):
    """The distinct (series, gap) among the cells, by series. The M-step sums moments within each."""

    starts: Integers  # each series' first group, (series + 1,)
    series: Integers
    gaps: Integers
    lookup: Integers  # (series, distinct gaps)
    codes: Integers  # each pair's place among the distinct gaps


def lead_in(links: Sequence[Link | Floats], lags: int, loading_lags: int) -> int:
    """Return how many empty periods must come before the data, for sums and lags to reach back into."""
    return max(max(link.length for link in as_links(links)) - 1 + loading_lags, lags)


class Layout:
    def __init__(
        self,
        observed: Booleans,  # (periods, series), starting with `lead_in` empty rows
        links: Sequence[Link | Floats],  # their rows are these periods
        factors: int,
        lags: int,
        loading_lags: int = 0,
        autoregressive: bool = True,  # False promises that every error's AR coefficient is zero
        carry_all: bool = False,  # every latent error; needed for correlated ones
        depth: int = 0,  # lags of the factors that every state must hold, for extra precision
    ) -> None:
        self.links = as_links(links)
        self.reach = lead_in(self.links, lags, loading_lags)
        if observed[: self.reach].any():
            raise ValueError(f"the first {self.reach} periods must be empty")
        self.periods = len(observed)
        self.factors, self.lags, self.loading_lags = factors, lags, loading_lags
        self.autoregressive = autoregressive and not loading_lags
        plain = np.array([link.is_plain for link in self.links])
        own = np.array([link.own for link in self.links])
        self.is_carried, self.is_filtered = (own == 0) & (carry_all | ~plain), (own > 0) & ~plain
        self.carried, self.filtered = np.flatnonzero(self.is_carried), np.flatnonzero(self.is_filtered)
        self.latent = factors + len(self.carried)
        self.errors = self._describe_errors(observed, np.maximum(own, 1))
        self._kinds, self._kinds_row, lengths, weights = tabulate_weights(self.links, self.periods)
        self.sum_periods, errors = np.nonzero(observed[:, self.carried])
        kinds = self.kinds(self.sum_periods, self.carried[errors])
        self.sums = Sums(self._starts(self.sum_periods), errors.copy(), kinds, self.carried, lengths, weights)
        self.pair_of_cell, periods, gaps = self._pair_cells(observed)  # (series, periods), -1 if unused
        self.filters, later_periods, later_gaps = self._pair_filtered_cells(observed, len(gaps))
        self.states, earlier = self._arrange_states(
            periods, gaps, later_periods, max(depth, lags, loading_lags)
        )
        self.pairs = Pairs(
            self._starts(periods),
            np.concatenate([periods, later_periods]),
            np.concatenate([gaps, later_gaps]),
            earlier,
        )
        self.size = int(self.states.sizes.max())
        self.workspace = Workspace()  # fresh pages for each pass would cost a third of it

    def kinds(self, periods: Integers, series: Integers) -> Integers:
        """Return these cells' rows in `sums.weights`. Period -1 stands for an ordinary one."""
        return self._kinds[self._kinds_row[series], periods]

    def _describe_errors(self, observed: Booleans, steps: Integers) -> Errors:
        entries, parts = np.full((2, len(steps)), -1)
        entries[self.carried] = np.arange(self.factors, self.latent)
        firsts, noises = np.zeros_like(steps), np.zeros(len(steps))
        for series in np.flatnonzero(steps > 1).tolist():
            firsts[series] = self.links[series].end % steps[series]
            if (np.flatnonzero(observed[:, series]) % steps[series] != firsts[series]).any():
                raise ValueError(f"series {series} has a value in a row where none of its periods ends")
        for series, link in enumerate(self.links):
            if link.part and link.part[1] and link.part[0] in np.flatnonzero(observed[:, series])[-1:]:
                parts[series], noises[series] = link.part
        return Errors(entries, steps, firsts, parts, noises)

    def _starts(self, periods: Integers) -> Integers:
        return np.searchsorted(periods, np.arange(self.periods + 1))

    def _pair_cells(self, observed: Booleans) -> tuple[Integers, Integers, Integers]:
        used = observed.T.copy()
        used[self.filtered] = False
        for series in self.carried:
            seen = np.flatnonzero(used[series])
            if len(seen):  # its latent values count from the first sum to the last
                used[series, (seen - self.sums.lengths[self.kinds(seen, series)]).min() + 1 : seen[-1]] = True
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

    def _pair_filtered_cells(self, observed: Booleans, first: int) -> tuple[Filters, Integers, Integers]:
        """Number their pairs from `first`. Return the filters, and those pairs' periods and gaps."""
        places, periods = np.nonzero(observed[:, self.filtered].T)
        series = self.filtered[places]
        kinds, linked = self.kinds(periods, series), (np.diff(series, prepend=-1) == 0) & self.autoregressive
        backs = np.diff(periods, prepend=0) * linked
        gaps, earlier = backs // self.errors.steps[series], np.roll(kinds, 1) * linked
        shape = (len(self.sums.lengths),) * 2 + (self.periods,) * 2
        keys = np.ravel_multi_index((kinds, earlier, backs, gaps), shape)
        _, examples, patterns = np.unique(keys, return_index=True, return_inverse=True)
        _, cells, pairs, counts = np.unique(periods * len(examples) + patterns, True, True, True)
        self.pair_of_cell[series, periods] = first + pairs
        weights = self.sums.weights
        views = [
            view_weights(weights[kinds[cell]], weights[earlier[cell]], backs[cell], self.loading_lags)
            for cell in examples
        ]
        ages = [np.flatnonzero(view.any(axis=1)) for view in views]
        ends = np.cumsum([0, *map(len, ages)])
        taps = [view[own] for view, own in zip(views, ages, strict=True)]
        filters = Filters(
            first + self._starts(periods[cells]),
            np.column_stack([ends[patterns[cells]], ends[patterns[cells] + 1]]),
            np.minimum(counts, self.factors * (1 + self.loading_lags + linked[cells])),
            np.concatenate([ends[:0], *ages]),
            np.concatenate([np.zeros((0, max(2, 1 + self.loading_lags))), *taps]),
        )
        return filters, periods[cells], gaps[cells]

    def _arrange_states(
        self, pair_periods: Integers, pair_gaps: Integers, filtered_periods: Integers, depth: int
    ) -> tuple[States, Integers]:
        factors, latent, periods = self.factors, self.latent, self.periods
        reach = max(self.reach, depth)

        # The age up to which each latent entry is needed; births start before period 0, for the VAR's lags.
        early = self.lags - 1
        factor_age = np.r_[np.full(early, self.lags), np.full(periods, depth)]
        np.maximum.at(factor_age, early + pair_periods - pair_gaps, pair_gaps)
        first, end = self.filters.taps.T
        for tap in range((end - first).max(initial=0)):
            age = self.filters.ages[np.minimum(first + tap, end - 1)]
            np.maximum.at(factor_age, early + filtered_periods - age, age)
        last_age = np.ones((early + periods, latent), np.int64)
        last_age[:early] = -1
        lengths = self.sums.lengths[self.sums.kinds]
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
        ages_held = int(max(ages.max(), reach)) + 1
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
        positions = np.full((periods, reach + 1, latent), -1)
        recent = ages <= reach
        positions[times[recent], ages[recent], entries[recent]] = places[recent]
        stack = np.ascontiguousarray(positions[:, : depth + 1, :factors].reshape(periods, -1))
        wanted = (pair_periods * ages_held + pair_gaps) * latent
        earlier = np.searchsorted(keys[order], wanted) - starts[pair_periods]
        born = np.flatnonzero((ages == 0) & (entries == 0))
        return States(sizes, sources, positions, stack, born, places), earlier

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
        plain, filtered = np.split(self.pairs.periods, self.pairs.starts[-1:])
        linked = np.bincount(plain[self.pairs.gaps[: len(plain)] > 0], minlength=self.periods)
        collapsed = self.factors * (1 + self.loading_lags + linked)
        np.add.at(collapsed, filtered, self.filters.ranks)
        return int((collapsed + np.diff(self.sums.starts)).max())


def _check_size(states: int, periods: int, factors: int, carried: int) -> None:
    limit = min(MAX_STATES, int((MAX_COVARIANCE_BYTES / 8 / periods) ** 0.5))
    if states > limit:
        raise SpecError(
            f"the model needs {states} states, and the limit for {periods} periods is {limit}.\n"
            f"The state holds lags of the {factors} factors and of the errors of {carried} slower series.\n"
            "Use fewer quarterly or annual series, fewer factors or lags, or a later sample.start; or, with an EM "
            "estimator, set model.slow_errors to own."
        )
