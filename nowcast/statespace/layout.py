"""How long each latent entry is needed. It depends on the pattern of gaps, not on values or parameters.

The *latent* vector of a period is its factors and then the errors of the *carried* series, those whose latent
errors are summed over several periods. Every other series is *differenced*, and needs only factors: a gap keeps
those from before it alive while it lasts, and a *filtered* series keeps those that its link sums.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import SpecError
from nowcast.statespace.links import Link, as_links, tabulate_weights, view_weights
from nowcast.statespace.smoother.plan import Plan, make_plan
from nowcast.statespace.workspace import Workspace

MAX_STATES = 1500
MAX_COVARIANCE_BYTES = 8e9
_TIE_NOISE = 1e-8


class Shape(NamedTuple):
    factors: int
    latent: int
    lags: int
    loading_lags: int
    depth: int  # lags of the factors that every state holds


class States(NamedTuple):
    """A period's *state* is what its latent vector's covariances are found with.

    That is (f[t], ..., f[t-depth]), the carried errors of t and of t - 1, and then any older factors still alive.
    """

    blocks: Integers  # how many periods' factors each holds, (periods,)
    held: Integers  # those periods, newest first; (periods, blocks)
    births: Integers  # f[t] starts in column columns[births[t] + age] of the state of period t + age
    columns: Integers


class Pairs(NamedTuple):
    """The distinct (period, gap since the series' previous value) among the cells.

    First comes each period's *regular* pair, whose gap is one under AR(1) errors. The other plain ones follow by
    period, and then the filtered series' pairs, which are also told apart by both values' weights.
    """

    starts: Integers  # each period's first irregular plain pair, (periods + 1,)
    periods: Integers
    gaps: Integers  # in steps of the error's AR(1); 0 where no earlier value matters


class Filters(NamedTuple):
    """How the filtered series' pairs see the factors.

    A *view* is a weighted sum of them: the value's own and the earlier value's, or one for each lag of the loadings.
    """

    starts: Integers  # each period's first filtered pair, counted among all pairs; (periods + 1,)
    taps: Integers  # each filtered pair's first tap, and the one after its last; (filtered pairs, 2)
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

    periods: Integers
    errors: Integers  # each cell's series, counted among the carried
    kinds: Integers  # each cell's weights
    noises: Floats  # variances, mostly zero
    series: Integers  # each carried series' column
    lengths: Integers  # periods that each kind sums
    weights: Floats  # newest first, (kinds, ages)


class Groups(NamedTuple):
    """The distinct (series, gap) among the cells, by series. The M-step sums moments within each."""

    starts: Integers  # each series' first group, (series + 1,)
    series: Integers
    gaps: Integers
    runs: Integers  # of consecutive cells in one group: series, group, first period and end; (runs, 4)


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
        self.shape = Shape(
            *map(int, (factors, self.latent, lags, loading_lags, max(depth, lags, loading_lags)))
        )
        self.sums = self._list_sums(observed, lengths, weights)
        self.pair_of_cell, periods, gaps = self._pair_cells(observed)  # (series, periods), -1 if unused
        self.filters, later_periods, later_gaps = self._pair_filtered_cells(observed, len(gaps))
        starts = self.periods + self._starts(periods[self.periods :])
        self.pairs = Pairs(
            starts, np.concatenate([periods, later_periods]), np.concatenate([gaps, later_gaps])
        )
        self._lives = self._find_lives()
        self.plan = make_plan(*self._lives, exact=True)
        self.workspace = Workspace()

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

    def _list_sums(self, observed: Booleans, lengths: Integers, weights: Floats) -> Sums:
        errors, periods = np.nonzero(observed.T[self.carried])
        series = self.carried[errors]
        kinds = self.kinds(periods, series)
        noises = self.errors.noises[series] * (periods == self.errors.parts[series])
        # A sum is imposed as its oldest error is eliminated, so where two begin together, neither can be exact.
        tied = (np.diff(periods - lengths[kinds]) <= 0) & (np.diff(errors) == 0)
        noises += _TIE_NOISE * np.isin(errors, errors[1:][tied])
        return Sums(periods.copy(), errors.copy(), kinds, noises, self.carried, lengths, weights)

    def _pair_cells(self, observed: Booleans) -> tuple[Integers, Integers, Integers]:
        used, time = observed.T.copy(), np.arange(self.periods)
        used[self.filtered] = False
        firsts = self.sums.periods - self.sums.lengths[self.sums.kinds] + 1
        for error, series in enumerate(self.carried):
            if (own := self.sums.errors == error).any():  # latent values count from the first sum to the last
                used[series, firsts[own].min() : self.sums.periods[own][-1]] = True
        pair_of_cell = np.where(used, time.astype(np.int32), np.int32(-1))
        if not self.autoregressive:
            return pair_of_cell, time, 0 * time
        columns, before = np.nonzero(used[:, 1:] & ~used[:, :-1])  # period 0 is never observed
        previous = np.maximum.accumulate(pair_of_cell, axis=1)[columns, before]
        gaps = np.where(previous < 0, 0, before + 1 - previous)
        keys, pairs = np.unique((before + 1) * self.periods + gaps, return_inverse=True)
        pair_of_cell[columns, before + 1] = self.periods + pairs
        periods, gaps = np.divmod(keys, self.periods)
        return pair_of_cell, np.concatenate([time, periods]), np.concatenate([np.minimum(time, 1), gaps])

    def _pair_filtered_cells(self, observed: Booleans, first: int) -> tuple[Filters, Integers, Integers]:
        """Number their pairs from `first`. Return the filters, and those pairs' periods and gaps."""
        views_each = max(2, 1 + self.loading_lags)
        if not len(self.filtered):
            none, starts = np.zeros(0, np.int64), np.full(self.periods + 1, first)
            return Filters(starts, none.reshape(0, 2), none, np.zeros((0, views_each))), none, none
        places, periods = np.nonzero(observed[:, self.filtered].T)
        series = self.filtered[places]
        kinds, linked = self.kinds(periods, series), (np.diff(series, prepend=-1) == 0) & self.autoregressive
        backs = np.diff(periods, prepend=0) * linked
        gaps, earlier = backs // self.errors.steps[series], np.roll(kinds, 1) * linked
        shape = (len(self.sums.lengths),) * 2 + (self.periods,) * 2
        keys = np.ravel_multi_index((kinds, earlier, backs, gaps), shape)
        _, examples, patterns = np.unique(keys, return_index=True, return_inverse=True)
        _, cells, pairs = np.unique(periods * len(examples) + patterns, True, True)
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
            np.concatenate([ends[:0], *ages]),
            np.concatenate([np.zeros((0, views_each)), *taps]),
        )
        return filters, periods[cells], gaps[cells]

    def _find_lives(self) -> tuple[Integers, Integers, Integers, Integers]:
        """Return each latent entry's first and last periods, those in which the sums are due, and the count alive.

        Entries start `depth` periods early. The last period of one that does not exist is negative.
        """
        factors, depth, periods, sums = self.factors, self.shape.depth, self.periods, self.sums
        births = np.arange(-depth, periods)
        factor_deaths, deaths = births + depth, np.repeat(births[:, None] + 1, self.latent, axis=1)
        plain, filtered = np.split(self.pairs.periods, self.pairs.starts[-1:])
        np.maximum.at(factor_deaths, depth + plain - self.pairs.gaps[: len(plain)], plain)
        first, end = self.filters.taps.T
        for tap in range((end - first).max(initial=0)):
            np.maximum.at(
                factor_deaths,
                depth + filtered - self.filters.ages[np.minimum(first + tap, end - 1)],
                filtered,
            )
        lengths = sums.lengths[sums.kinds]
        due = np.minimum(sums.periods + (lengths == 1), periods - 1)  # an error lives until the next period
        cells, ages = np.nonzero(np.arange(lengths.max(initial=0)) < lengths[:, None])
        summed = depth + sums.periods[cells] - ages
        np.maximum.at(deaths.ravel(), summed * self.latent + factors + sums.errors[cells], due[cells])
        for lag in range(self.loading_lags + 1):
            np.maximum.at(factor_deaths, summed - lag, due[cells])
        deaths[:, :factors] = factor_deaths[:, None]
        deaths[:depth, factors:] = deaths[: depth + 1 - self.lags] = -1
        births, deaths = np.maximum(births, 0).repeat(self.latent), np.minimum(deaths, periods - 1).ravel()
        changes = np.bincount(births[deaths >= 0], minlength=periods + 1)
        alive = np.cumsum(changes - np.bincount(deaths[deaths >= 0] + 1, minlength=periods + 1))[:-1]
        _check_size(int(alive.max()), periods, factors, len(self.carried))
        return births, deaths, due, alive

    @cached_property
    def noisy_plan(self) -> Plan:
        """For when every carried series' values have noise."""
        return make_plan(*self._lives, exact=False)

    @property
    def error_column(self) -> int:
        """Where the carried errors start in a state."""
        return self.factors * (self.shape.depth + 1)

    @cached_property
    def states(self) -> States:
        depth = self.shape.depth
        births = np.arange(-depth, self.periods)
        lives = (
            np.maximum(self._lives[1][:: self.latent], np.minimum(births + depth, self.periods - 1))
            - births
            + 1
        )
        starts = np.cumsum(lives) - lives
        ages = np.arange(lives.sum()) - np.repeat(starts, lives)
        times = np.repeat(births, lives) + ages
        order = np.lexsort((ages, times))
        blocks = np.empty_like(order)
        blocks[order] = np.arange(len(order)) - np.searchsorted(times[order], times[order])
        held, inside = np.zeros((self.periods, blocks.max() + 1), np.int64), times >= 0
        held[times[inside], blocks[inside]] = (times - ages)[inside]
        columns = blocks * self.factors + 2 * len(self.carried) * (blocks > depth)
        return States(np.bincount(times[inside]), held, starts[depth:], columns)

    @cached_property
    def groups(self) -> Groups:
        gaps, steps = (
            np.append(self.pairs.gaps, -1).astype(np.int32).take(self.pair_of_cell),
            self.errors.steps,
        )
        before, after = np.full((2, *gaps.shape), -1, np.int32)
        for step in np.unique(steps).tolist():
            own = steps == step
            before[own, step:], after[own, :-step] = gaps[own, :-step], gaps[own, step:]
        series, starts = np.nonzero((gaps >= 0) & (gaps != before))
        stops = np.nonzero((gaps >= 0) & (gaps != after))[1] + steps[series]
        every = np.arange(len(gaps) + 1) * self.periods  # a series with no values has one group too
        keys, groups = np.unique(
            np.append(series * self.periods + gaps[series, starts], every[:-1]), return_inverse=True
        )
        runs = np.column_stack([series, groups[: len(series)], starts, stops])
        return Groups(np.searchsorted(keys, every), *np.divmod(keys, self.periods), runs)


def _check_size(states: int, periods: int, factors: int, carried: int) -> None:
    limit = min(MAX_STATES, int((MAX_COVARIANCE_BYTES / 8 / periods) ** 0.5))
    if states > limit:
        raise SpecError(
            f"the model needs {states} states, and the limit for {periods} periods is {limit}.\n"
            f"The state holds lags of the {factors} factors and of the errors of {carried} slower series.\n"
            "Use fewer quarterly or annual series, fewer factors or lags, or a later sample.start; or, with an EM "
            "estimator, set model.slow_errors to own."
        )
