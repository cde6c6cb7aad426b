"""The smoothed moments of each pair's regressors: the factors as a value sums them, now and earlier."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.statespace.compiling import kernel
from nowcast.statespace.dense import add_row, clear
from nowcast.statespace.lanes import LANES, fused, leading, load, short_loops, store
from nowcast.statespace.layout import Filters, Layout, Pairs, Shape, States
from nowcast.statespace.smoother.collapse import row_sizes


class Products(NamedTuple):
    lagged: Floats  # E[f[t] (f[t], ..., f[t-depth])'], (periods, factors, stack padded with zeros)
    means: Floats  # a row a pair: now, and earlier
    table: Floats  # a packed row a pair: (now, now), (now, earlier) plus its transpose, (earlier, earlier)


@cache
def stacked_entries(factors: int, lags: int, stack: int) -> Integers:
    """Return where each entry of E[F F'], F = (f[t], ..., f[t-lags]), is in `lagged` from t back, flattened."""
    entries = np.arange(factors * (lags + 1))
    newer, older = np.minimum.outer(entries, entries), np.maximum.outer(entries, entries)
    return newer * stack + older - newer // factors * factors


def pair_products(layout: Layout, means: Floats, covariances: Floats) -> Products:
    (packed, width), count, factors = row_sizes(layout), len(layout.pairs.gaps), layout.factors
    stacked = layout.workspace.scratch("stacked", 1, layout.error_column)
    lagged, take = np.empty((layout.periods, factors, stacked.shape[1])), layout.workspace.take
    products = Products(lagged, take("means", count, width), take("table", count, packed + 3 * LANES))
    _plain_products(layout.shape, layout.states, layout.pairs, means, covariances, products, stacked)
    if len(layout.filtered):
        scratch = layout.workspace.scratch(
            "views", 2, layout.filters.weights.shape[1] ** 2 * factors, factors
        )
        _filtered_products(
            layout.shape, layout.states, layout.pairs, layout.filters, means, covariances, products, scratch
        )
    return products


@kernel
def _plain_products(
    shape: Shape,
    states: States,
    pairs: Pairs,
    means: Floats,
    covariances: Floats,
    out: Products,
    stacked: Floats,
) -> None:
    """With a gap, the regressors are the plain factors."""
    short_loops()
    factors, lagged = shape.factors, out.lagged
    for t in range(len(lagged)):
        for age in range(shape.depth + 1):
            for j in range(factors):
                stacked[0, np.uintp(age * factors + j)] = means[np.uintp(max(t - age, 0)), j]
        for start in range(0, lagged.shape[2], LANES):
            count, earlier = (shape.depth + 1) * factors - start, load(stacked, 0, start)
            for i in range(factors):
                store(
                    lagged[t],
                    i,
                    start,
                    leading(fused(load(covariances[t], i, start), means[t, i], earlier), count),
                )
    width = factors * (shape.loading_lags + 1)
    block = np.uintp(width * (width + 1) // 2)
    for pair in range(shape.loading_lags, pairs.starts[-1]):
        t, gap, mean, table = pairs.periods[pair], pairs.gaps[pair], out.means[pair], out.table[pair]
        packed = np.uintp(0)
        for lag in range(shape.loading_lags + 1):
            for i in range(factors):
                mean[np.uintp(lag * factors + i)] = means[t - lag, i]
                for newer in range(lag + 1):
                    then, column = np.uintp(t - newer), np.uintp((lag - newer) * factors + i)
                    for j in range(factors if newer < lag else i + 1):
                        table[packed], packed = lagged[then, j, column], packed + np.uintp(1)
        if gap:
            now, before, old, packed = means[t], means[t - gap], lagged[t - gap], block
            cross = covariances[t, :, states.columns[states.births[t - gap] + gap] :]
            for i in range(factors):
                mean[np.uintp(factors + i)] = before[i]
                for j in range(i + 1):
                    table[packed] = cross[i, j] + cross[j, i] + now[i] * before[j] + now[j] * before[i]
                    table[packed + block], packed = old[i, j], packed + np.uintp(1)


@kernel
def _filtered_products(
    shape: Shape,
    states: States,
    pairs: Pairs,
    filters: Filters,
    means: Floats,
    covariances: Floats,
    out: Products,
    scratch: Floats,
) -> None:
    """The views' covariance is H + H', where H takes each tap with the older ones, and with half of itself."""
    short_loops()
    factors, half, older = shape.factors, scratch[0], scratch[1]
    width = factors * (shape.loading_lags + 1)
    block = width * (width + 1) // 2
    for pair in range(filters.starts[0], filters.starts[-1]):
        t, taps, linked = pairs.periods[pair], filters.taps[pair - filters.starts[0]], pairs.gaps[pair] > 0
        views = 2 if linked else width // factors
        size, now, before = views * factors, out.means[pair], out.means[pair, width:]
        clear(out.means[pair:], 1, size)
        clear(half, views * size, factors)  # row (v * views + u) * factors + i, for views v and u
        for tap in range(taps[0], taps[1]):
            then = t - filters.ages[tap]
            clear(older, size, factors)
            for other in range(tap, taps[1]):
                apart = filters.ages[other] - filters.ages[tap]
                place = states.columns[states.births[then - apart] + apart]
                for view in range(views):
                    weight = filters.weights[other, view] * (1.0 if apart else 0.5)
                    for i in range(factors if weight else 0):
                        for j in range(0, factors, LANES):
                            row, entries = view * factors + i, load(covariances[then], i, place + j)
                            store(older, row, j, fused(load(older, row, j), weight, entries))
            for view in range(views):
                weight = filters.weights[tap, view]
                for row in range(size if weight else 0):
                    add_row(half, view * size + row, weight, older, row, factors)
                for i in range(factors):
                    now[view * factors + i] += weight * means[then, i]
        packed = 0
        for i in range(width):
            for j in range(i + 1):
                v, a, u, b = i // factors, i % factors, j // factors, j % factors
                spread = half[v * size + u * factors + a, b] + half[u * size + v * factors + b, a]
                out.table[pair, packed] = spread + now[i] * now[j]
                if linked:
                    spread = (
                        half[factors + i, j] + half[factors + j, i] + half[size + i, j] + half[size + j, i]
                    )
                    out.table[pair, block + packed] = spread + now[i] * before[j] + now[j] * before[i]
                    spread = half[3 * factors + i, j] + half[3 * factors + j, i]
                    out.table[pair, 2 * block + packed] = spread + before[i] * before[j]
                packed += 1
