"""Zero and sign restrictions on the loadings, and the rotations of the factors that they leave open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import SpecError, list_names, suggest
from nowcast.estimators.common.problem import Problem
from nowcast.models.bayesian import Draws
from nowcast.spec.model.bayesian import BayesianSettings


@dataclass(frozen=True, eq=False)
class Restrictions:
    """Flipping a factor leaves the posterior as it was, so one sign for each factor only picks a labelling."""

    free: Booleans  # which loadings are estimated, (series, factors * (1 + loading lags))
    signs: Floats  # of the current loadings: 1, -1, or 0 for either; (series, factors)
    free_dynamics: Booleans  # which VAR coefficients are, (factors, factors * lags)

    @property
    def same_block(self) -> Booleans:
        return self.free_dynamics[:, : len(self.free_dynamics)]

    @cached_property
    def by_factor(self) -> Booleans:
        """`free` as (series * (1 + loading lags), factors)."""
        return self.free.reshape(-1, len(self.same_block))

    @cached_property
    def counts(self) -> Integers:
        """Free loadings on each factor."""
        return self.by_factor.sum(axis=0)

    @cached_property
    def groups(self) -> list[Integers]:
        """The sets of factors that can be rotated among themselves: those of one block with the same zeros."""
        patterns = np.vstack([self.same_block, self.by_factor]).T
        members: dict[bytes, list[int]] = {}
        for factor, pattern in enumerate(patterns):
            members.setdefault(pattern.tobytes(), []).append(factor)
        return [np.array(group) for group in members.values()]

    @cached_property
    def nested(self) -> Integers:
        """The pairs of factors, from two groups, of which the second has every free loading that the first has."""
        within = ~(self.by_factor.T @ ~self.by_factor)
        for group in self.groups:
            within[group[:, None], group] = False
        return np.argwhere(within)

    def axes(self, symmetric: Floats) -> Floats:
        """Return the open rotation whose columns are the matrix's eigenvectors within each group."""
        axes = np.eye(len(symmetric))
        for group in self.groups:
            if len(group) > 1:
                axes[group[:, None], group] = np.linalg.eigh(symmetric[group[:, None], group])[1]
        return axes

    def nearest_rotations(self, loadings: Floats, reference: Floats) -> Floats:
        """Return for each draw of `loadings` the open rotation that takes it nearest to `reference`."""
        factors = len(self.same_block)
        products = loadings.reshape(len(loadings), -1, factors).mT @ reference.reshape(-1, factors)
        rotations = np.zeros_like(products)
        for group in self.groups:
            left, _, right = np.linalg.svd(products[:, group[:, None], group])
            rotations[:, group[:, None], group] = left @ right
        return rotations

    def flips(self, loadings: Floats) -> Floats:
        """Return the diagonal rotations that give `loadings`, (..., series, regressors), their signs."""
        factors = len(self.same_block)
        wrong = (loadings[..., :factors] * self.signs).sum(axis=-2) < 0
        return np.where(wrong, -1.0, 1.0)[..., None] * np.eye(factors)

    def starting_rotation(self, loadings: Floats, loads: Booleans) -> Floats:
        """Return a rotation within blocks that leaves little in the loadings that must be zero."""
        factors = len(self.same_block)
        scores = abs(self.signs) - (loads & ~self.free[:, :factors])
        rotation = np.eye(factors)
        unsettled = np.ones(factors, bool)
        for factor in np.flatnonzero((scores < 0).any(axis=0)):
            unsettled[factor] = False
            others = np.flatnonzero(unsettled & self.same_block[factor])
            columns = np.r_[factor, others]
            current = loadings[:, :factors] @ rotation[:, columns]
            axes = np.linalg.eigh(current.T * scores[:, factor] @ current)[1][:, ::-1]
            rotation[:, columns] = rotation[:, columns] @ axes
        return rotation


def change_basis(draws: Draws, basis: Floats) -> Draws:
    """Return the parameters for factors g with f = basis @ g; `basis` is one matrix, or one for each draw."""
    factors = basis.shape[-1]

    def times_basis(lagged: Floats) -> Floats:
        return (lagged.reshape(*lagged.shape[:-2], -1, factors) @ basis).reshape(lagged.shape)

    transition = np.linalg.solve(basis, times_basis(draws.transition))
    return Draws(times_basis(draws.loadings), draws.variances, transition)


def restrict(problem: Problem, settings: BayesianSettings) -> Restrictions:
    free = np.repeat(problem.loads[:, None], problem.loading_lags + 1, axis=1)
    signs = np.zeros(problem.loads.shape)
    rules = [("anchors", series, factor, "anchor") for factor, series in settings.anchors.items()]
    for series, by_factor in settings.restrictions.items():
        rules += [("restrictions", series, factor, rule) for factor, rule in by_factor.items()]
    for key, series, factor, rule in rules:
        row = _find(key, "series", series, problem.sample.names)
        column = _find(key, "factor", factor, problem.factor_names)
        if rule == "zero":
            free[row, :, column] = False
            continue
        if signs[:, column].any():
            raise SpecError(
                f'model.{key}: factor "{factor}" already takes its sign from '
                f'"{problem.sample.names[abs(signs[:, column]).argmax()]}", so it cannot take it from "{series}".\n'
                "Give each factor one anchor or one sign."
            )
        signs[row, column] = -1 if rule == "negative" else 1
        if rule == "anchor":
            free[row, 1:] = False
            free[row, 0] &= np.arange(problem.factors) == column
    for row, column in np.argwhere((signs != 0) & ~free[:, 0]):
        raise SpecError(
            f'model: series "{problem.sample.names[row]}" is to give factor "{problem.factor_names[column]}" its '
            "sign, but does not load on it.\nPut the series in that block, drop its other anchor or its zero, "
            "or choose another series."
        )
    for column in np.flatnonzero(~free.any(axis=(0, 1))).tolist():
        raise SpecError(
            f'model: the restrictions leave no series loading on factor "{problem.factor_names[column]}".\n'
            "Remove some of them, or use fewer factors."
        )
    return Restrictions(free.reshape(len(free), -1), signs, np.tile(problem.same_block, problem.lags))


def _find(key: str, kind: str, name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise SpecError(
            f'model.{key}: the model has no {kind} "{name}".{suggest(name, names)}\n'
            f"Name one of {list_names(list(names))}."
        )
    return names.index(name)
