"""The smoothed moments of each pair's regressors: the factors as a value sums them, now and earlier."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.collapse import triangle
from nowcast.statespace.compiling import kernel
from nowcast.statespace.dense import add_row, clear, padded
from nowcast.statespace.lanes import LANES, fused, load, short_loops, store
from nowcast.statespace.layout import Filters, Layout, Pairs, States


class Products(NamedTuple):
    means: Floats  # two rows a pair: now and earlier
    table: (
        Floats  # three packed rows a pair: (now, now), (now, earlier) plus its transpose, (earlier, earlier)
    )


def pair_products(layout: Layout, means: Floats, stacked: Floats, covariances: Floats) -> Products:
    """`means` and `stacked` are those of the factors at each lag of the loadings."""
    count, width, factors = len(layout.pairs.gaps), means.shape[1], layout.factors
    products = Products(padded(2 * count, width), padded(3 * count, len(triangle(width)[0])))
    means = np.ascontiguousarray(means)
    _plain_products(layout.pairs, means, stacked, covariances, products)
    if len(layout.filtered):
        scratch = padded(2, layout.filters.weights.shape[1] ** 2 * factors, factors)
        _filtered_products(
            layout.states, layout.pairs, layout.filters, factors, means, covariances, products, scratch
        )
    return products


@kernel
def _plain_products(pairs: Pairs, means: Floats, stacked: Floats, covariances: Floats, out: Products) -> None:
    """With a gap, the regressors are the plain factors."""
    short_loops()
    table = out.table
    for pair in range(pairs.starts[-1]):
        t, earlier, packed = pairs.periods[pair], pairs.earlier[pair], 0
        now, before = means[t], means[t - pairs.gaps[pair]]
        variance, old_variance, cross = stacked[t], stacked[t - pairs.gaps[pair]], covariances[t, :, earlier:]
        for i in range(len(now)):
            out.means[2 * pair, i], out.means[2 * pair + 1, i] = now[i], before[i]
            for j in range(i + 1):
                table[3 * pair, packed] = variance[i, j] + now[i] * now[j]
                if pairs.gaps[pair]:
                    table[3 * pair + 1, packed] = (
                        cross[i, j] + cross[j, i] + now[i] * before[j] + now[j] * before[i]
                    )
                    table[3 * pair + 2, packed] = old_variance[i, j] + before[i] * before[j]
                packed += 1


@kernel
def _filtered_products(
    states: States,
    pairs: Pairs,
    filters: Filters,
    factors: int,
    means: Floats,
    covariances: Floats,
    out: Products,
    scratch: Floats,
) -> None:
    """The views' covariance is H + H', where H takes each tap with the older ones, and with half of itself."""
    short_loops()
    width, half, older = means.shape[1], scratch[0], scratch[1]
    for pair in range(filters.starts[0], filters.starts[-1]):
        t, taps, linked = pairs.periods[pair], filters.taps[pair - filters.starts[0]], pairs.gaps[pair] > 0
        views = 2 if linked else width // factors
        size, now, before = views * factors, out.means[2 * pair], out.means[2 * pair + 1]
        clear(half, views * size, factors)  # row (v * views + u) * factors + i, for views v and u
        for tap in range(taps[0], taps[1]):
            then = t - filters.ages[tap]
            clear(older, size, factors)
            for other in range(tap, taps[1]):
                apart = filters.ages[other] - filters.ages[tap]
                place = states.places[states.births[then - apart] + apart]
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
                mean = before if linked and view else now[view * factors :]
                for i in range(factors):
                    mean[i] += weight * means[then, i]
        packed = 0
        for i in range(width):
            for j in range(i + 1):
                v, a, u, b = i // factors, i % factors, j // factors, j % factors
                spread = half[v * size + u * factors + a, b] + half[u * size + v * factors + b, a]
                out.table[3 * pair, packed] = spread + now[i] * now[j]
                if linked:
                    spread = (
                        half[factors + i, j] + half[factors + j, i] + half[size + i, j] + half[size + j, i]
                    )
                    out.table[3 * pair + 1, packed] = spread + now[i] * before[j] + now[j] * before[i]
                    spread = half[3 * factors + i, j] + half[3 * factors + j, i]
                    out.table[3 * pair + 2, packed] = spread + before[i] * before[j]
                packed += 1
