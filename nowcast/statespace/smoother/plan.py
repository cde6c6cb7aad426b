"""The order in which the unknowns are eliminated. It depends on the pattern of gaps alone.

The unknowns are every period's latent vector, and a Lagrange multiplier for each value of a carried series. Time is
cut into *stages* of a few periods. A stage's *front* lists the unknowns that are alive in it, starting with its
*pivots*: those that no later period needs.
"""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers

BLOCK = 4  # pivots are taken so many at a time, and made up to that by a spare unknown that nothing touches
_LEAST_PIVOTS = 8  # in a stage, or else setting up its front would cost more than eliminating them


class Plan(NamedTuple):
    periods: Integers  # each stage's first, (stages + 1,)
    starts: Integers  # each stage's first member, (stages + 1,)
    pivots: Integers  # each stage's first, counted among all pivots; (stages + 1,)
    members: Integers  # the fronts' unknowns
    signs: Floats  # of each pivot: a multiplier's is negative
    imposed: Integers  # each stage's first entry in `cells`, (stages + 1,)
    cells: Integers  # the carried series' values
    multipliers: int  # the number of the first multiplier among the unknowns, or -1 if there are none
    unknowns: int
    width: int  # of the largest front


def make_plan(births: Integers, deaths: Integers, due: Integers, alive: Integers, exact: bool) -> Plan:
    """`births` and `deaths` are each latent entry's first and last periods, and `alive` counts them by period.

    `due` is the period in which each sum is imposed: with a multiplier if it is `exact`, else as a noisy value.
    """
    real, periods = np.flatnonzero(deaths >= 0), len(alive)
    firsts = _cut_stages(np.bincount(deaths[real], minlength=periods).tolist(), alive.tolist())
    stages = np.arange(len(firsts))
    stage_of = np.repeat(stages[:-1], np.diff(firsts))
    cells, closed = np.argsort(due, kind="stable"), stage_of[due if exact else due[:0]]
    last = np.concatenate([stage_of[deaths[real]], closed])
    counts = np.bincount(last, minlength=len(stages) - 1)
    spares, spare = np.repeat(stages[:-1], -counts % BLOCK), len(deaths) + len(closed)
    unknowns = np.concatenate([np.full(len(spares), spare), real, np.arange(len(deaths), spare)])
    first, last = np.concatenate([spares, stage_of[births[real]], closed]), np.concatenate([spares, last])

    # One record for each stage that an unknown lives in. A stable sort keeps multipliers after the other pivots.
    lives = last - first + 1
    ends = np.cumsum(lives)
    keys = 2 * (np.arange(ends[-1]) - np.repeat(ends - lives - first, lives)) + 1
    keys[ends - 1] -= 1
    order = np.argsort(keys.astype(np.uint16 if len(stages) < 2**15 else np.int64), kind="stable")
    members, keys = np.repeat(unknowns, lives)[order], keys[order]
    starts, pivots = np.searchsorted(keys, 2 * stages), members[keys % 2 == 0]
    return Plan(
        firsts,
        starts,
        np.concatenate([[0], np.cumsum(counts + -counts % BLOCK)]),
        members.astype(np.uintp),
        np.where((pivots >= len(deaths)) & (pivots < spare), -1.0, 1.0),
        np.searchsorted(due[cells], firsts),
        cells,
        len(deaths) if exact else -1,
        spare + 1,
        int(np.diff(starts).max()),
    )


def _cut_stages(dying: list[int], alive: list[int]) -> Integers:
    firsts, pivots = [0], 0
    for period, count in enumerate(dying[:-1]):
        pivots += count
        if pivots >= _LEAST_PIVOTS and 4 * pivots >= alive[period] - count:
            firsts.append(period + 1)
            pivots = 0
    return np.array([*firsts, len(dying)])
