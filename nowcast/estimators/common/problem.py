"""An estimation problem: the standardised sample, and the dimensions and blocks of the model to fit to it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nowcast.analysis.principal_components import (
    factor_criteria,
    lag_criteria,
    most_auto_factors,
    most_auto_lags,
    principal_components,
)
from nowcast.analysis.sample import EstimationSample, fill_gaps, prepare_sample, untrimmed_rows
from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.data.selection import matching
from nowcast.errors import SpecError, list_names, suggest
from nowcast.models.base import Model
from nowcast.models.factor import FactorModel
from nowcast.periods import period_label
from nowcast.spec.model.base import FactorSettings
from nowcast.statespace import Layout, Link, Parameters, Posterior, lead_in
from nowcast.statespace.cells import unfilter
from nowcast.statespace.links import group_links, with_latent_errors


@dataclass(frozen=True, eq=False)
class Problem:
    """What every factor estimator starts from.

    The sample's first row is period `lead` of the state-space model, which needs some empty periods before it.
    """

    sample: EstimationSample
    filled: Floats  # the sample's values with no gaps, for principal components
    blocks: dict[str, slice]  # each block's factors, `global` first
    loads: Booleans  # which series load on which factors, (series, factors)
    lags: int
    loading_lags: int = 0
    autoregressive: bool = True  # whether the idiosyncratic errors are AR(1)
    all_in_state: bool = False  # whether every latent idiosyncratic error is in the state vector
    notes: tuple[str, ...] = ()
    starting_rows: Booleans | slice = field(default_factory=lambda: slice(None))  # used for starting values
    varimax: bool = False  # whether the starting principal components get a varimax rotation
    correlated: bool = False  # whether the errors are correlated across series
    depth: int = 0  # lags of the factors that every state holds

    @property
    def factors(self) -> int:
        return self.loads.shape[1]

    @cached_property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(
            name if name and block.stop - block.start == 1 else f"{name or 'factor'}_{number + 1}"
            for name, block in self.blocks.items()
            for number in range(block.stop - block.start)
        )

    @property
    def period_labels(self) -> list[str]:
        """The label of each row of the sample."""
        start, step, rows = self.sample.start, self.sample.step, len(self.sample.values)
        return [period_label(start + row * step, step, start % 12 + 1) for row in range(rows)]

    @cached_property
    def same_block(self) -> Booleans:
        """Which factors are in one VAR, (factors, factors)."""
        same = np.zeros((self.factors, self.factors), bool)
        for block in self.blocks.values():
            same[block, block] = True
        return same

    @cached_property
    def links(self) -> list[Link]:
        """Each series' temporal aggregation weights. Their row numbers are the sample's."""
        return with_latent_errors(self.sample.links) if self.correlated else self.sample.links

    @cached_property
    def link_groups(self) -> list[tuple[Link, Integers]]:
        """Each distinct link, and the series that have it."""
        return group_links(self.links, np.arange(len(self.links)))

    @cached_property
    def lead(self) -> int:
        """The number of empty periods before the sample's first row, for lags and sums to reach back into."""
        return lead_in(self.links, self.lags, self.loading_lags)

    @cached_property
    def values(self) -> Floats:
        """The sample's values after `lead` empty periods."""
        rows, series = self.sample.values.shape
        values = np.full((self.lead + rows, series), np.nan, order="F")
        values[self.lead :] = self.sample.values
        return values

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            ~np.isnan(self.values),
            [link.later(self.lead) for link in self.links],
            self.factors,
            self.lags,
            self.loading_lags,
            self.autoregressive,
            self.all_in_state,
            self.depth,
        )

    def smooth(self, parameters: Parameters, noise: float = 0.0) -> Posterior:
        """Run the smoother. `noise` is a variance of measurement noise, as in `Posterior`."""
        return Posterior(self.layout, self.values, parameters, noise)

    def precisions(self, posterior: Posterior) -> tuple[Floats | None, Floats | None]:
        """Return the M-step's weights on each error and on each period's shock. Gaussian errors have none."""
        return None, None

    def model(self, parameters: Parameters) -> FactorModel:
        sample = self.sample
        start = sample.start - self.lead * sample.step
        return FactorModel(sample.series, sample.mean, sample.scale, self.factor_names, parameters, start)

    def warm_start(self, model: Model | None) -> Parameters | None:
        """Return an earlier fit's parameters, if they are constant and of this same shape."""
        if not isinstance(model, FactorModel):
            return None
        old = model.parameters
        compatible = (
            [(series.name, series.own_error, series.over_year) for series in model.series]
            == [(series.name, series.own_error, series.over_year) for series in self.sample.series]
            and (model.factor_names, old.lags, old.loading_lags)
            == (self.factor_names, self.lags, self.loading_lags)
            and len(old.loadings)
            == len(old.error_variances)
            == len(old.transition)
            == len(old.shock_covariance)
            == 1
            and old.extra_precision is None
            and old.initial_covariance is None
            and (old.error_correlation is None or self.all_in_state)
            and (self.autoregressive or not old.error_ar.any())
            and not old.loadings[0, :, : self.factors][~self.loads].any()
        )
        return old if compatible else None


def pose_problem(
    panel: Panel,
    settings: FactorSettings,
    *,
    autoregressive: bool,
    loading_lags: int = 0,
    all_in_state: bool = False,
) -> Problem:
    """Standardise the sample, assign the blocks, and choose any number of factors or lags that is `auto`."""
    if getattr(settings, "slow_errors", "latent") == "own":
        with_own_errors = (
            replace(series, own_error=True) if series.span > panel.step else series for series in panel.series
        )
        panel = replace(panel, series=tuple(with_own_errors))
    sample = prepare_sample(panel)
    filled = unfilter(fill_gaps(sample.values, settings.starting_values), sample.values, sample.links)
    starting_rows = untrimmed_rows(sample.values, settings.starting_values)
    trimmed = filled[starting_rows]
    counts, factor_notes = _count_factors(trimmed, settings)
    blocks, loads = _assign_blocks(sample, counts)
    lags, lag_notes = _count_lags(trimmed, loads.shape[1], settings)
    needed = (max(counts.values()) + 1) * (lags + 1)
    if len(trimmed) < needed:
        once_trimmed = " once trimmed" if len(trimmed) < len(filled) else ""
        raise SpecError(
            f"the estimation sample has {len(trimmed)} periods{once_trimmed}, but a VAR({lags}) "
            f"of {max(counts.values())} factors needs {needed}.\nLower model.factors or model.lags, or widen `sample`.",
            code="too_few_observations",
        )
    notes = factor_notes + lag_notes
    if without_factors := [sample.names[series] for series in np.flatnonzero(~loads.any(axis=1))]:
        notes += (f"In no block, so forecast only from their own past: {list_names(without_factors)}.",)
    return Problem(
        sample,
        filled,
        blocks,
        loads,
        lags,
        loading_lags=loading_lags,
        autoregressive=autoregressive,
        all_in_state=all_in_state,
        notes=notes,
        starting_rows=starting_rows,
        varimax=settings.starting_values.rotation == "varimax",
        correlated=getattr(settings, "idiosyncratic_covariance", "") == "full",
    )


def _count_factors(values: Floats, settings: FactorSettings) -> tuple[dict[str, int], tuple[str, ...]]:
    """Return each block's number of factors, and a note if that was chosen here."""
    if isinstance(settings.factors, dict):
        return dict(sorted(settings.factors.items(), key=lambda block: block[0] != "global")), ()
    if settings.factors != "auto":
        return {"": settings.factors}, ()
    most = most_auto_factors(*values.shape)
    count = 1 + int(factor_criteria(values, most)[:, 1].argmin())
    return {"": count}, (f"factors: auto chose {count} of at most {most}, by Bai and Ng's IC2.",)


def _count_lags(values: Floats, factors: int, settings: FactorSettings) -> tuple[int, tuple[str, ...]]:
    """Return the order of the factors' VAR, and a note if that was chosen here."""
    if settings.lags != "auto":
        return settings.lags, ()
    most = most_auto_lags(len(values), factors)
    lags = 1 + int(lag_criteria(principal_components(values, factors)[0], most)[:, 1].argmin())
    return lags, (f"lags: auto chose {lags} of at most {most}, by BIC.",)


def named_series(panel: Panel, option: str, keys: Iterable[str]) -> set[str]:
    """Return the series that an option's names or globs match."""
    named: set[str] = set()
    for key in keys:
        if not (found := matching(key, panel.names)):
            raise SpecError(
                f'model.{option}: "{key}" matches no series.{suggest(key, panel.names)}\n'
                "Correct it, or add it under `series`.",
                code="unknown_series",
            )
        named.update(found)
    return named


def _assign_blocks(sample: EstimationSample, counts: dict[str, int]) -> tuple[dict[str, slice], Booleans]:
    """Return each block's factors, and which series load on which. A plain number of factors is the block ""."""
    for series in () if "" in counts else sample.series:
        for block in series.blocks:
            if block not in counts:
                raise SpecError(
                    f'series "{series.name}" is in block "{block}", which model.factors lacks.'
                    f"{suggest(block, counts)}\nAdd the block to model.factors, or take it out of the series.",
                    code="unknown_factor",
                )
    blocks = {}
    columns: list[list[bool]] = []
    for block, count in counts.items():
        members = [block in ("", "global") or block in series.blocks for series in sample.series]
        if sum(members) < count:
            names = [name for name, member in zip(sample.names, members, strict=True) if member]
            key = f"model.factors.{block}" if block else "model.factors"
            raise SpecError(
                f"{key} is {count}, more than the {len(names)} usable series that would load on them"
                f"{f' ({list_names(names)})' if names else ''}.\n"
                f"{'Lower it' if names else 'Remove the block'}, or add series.",
                code="too_many_factors",
            )
        blocks[block] = slice(len(columns), len(columns) + count)
        columns += [members] * count
    return blocks, np.array(columns).T.copy()
