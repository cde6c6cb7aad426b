"""An estimation problem: the sample, and the shape of the model to fit to it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nowcast.analysis.filling import fill_gaps, untrimmed_rows
from nowcast.analysis.principal_components import (
    factor_criteria,
    lag_criteria,
    most_auto_factors,
    most_auto_lags,
    principal_components,
)
from nowcast.analysis.sample import Sample, prepare_sample
from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.data.picking import matching
from nowcast.errors import SpecError, list_names, suggest
from nowcast.models.base import Model
from nowcast.models.factor import FactorModel
from nowcast.periods import period_label
from nowcast.spec.model.factors import FactorSettings
from nowcast.statespace import Layout, Link, Parameters, Posterior, lead_in
from nowcast.statespace.links import group_links, with_latent_errors
from nowcast.statespace.unfiltering import unfilter


@dataclass(frozen=True, eq=False)
class Problem:
    sample: Sample
    filled: Floats  # the sample's values with no gaps, for principal components
    blocks: dict[str, slice]  # each block's factors, `global` first
    loads: Booleans  # which series load on which factors, (series, factors)
    lags: int
    loading_lags: int = 0
    autoregressive: bool = True  # AR(1) errors
    carry_all: bool = False  # every latent error is in the state
    notes: tuple[str, ...] = ()
    kept: Booleans | slice = field(default_factory=lambda: slice(None))  # the rows that starting values use
    varimax: bool = False  # of the starting components
    correlated: bool = False  # errors, across series
    depth: int = 0  # lags of the factors that every state holds

    @property
    def factors(self) -> int:
        return self.loads.shape[1]

    @cached_property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(
            name if name and own.stop - own.start == 1 else f"{name or 'factor'}_{number + 1}"
            for name, own in self.blocks.items()
            for number in range(own.stop - own.start)
        )

    @property
    def period_labels(self) -> list[str]:
        """Of the sample's rows."""
        start, step, rows = self.sample.start, self.sample.step, len(self.sample.values)
        return [period_label(start + row * step, step, start % 12 + 1) for row in range(rows)]

    @cached_property
    def same_block(self) -> Booleans:
        """Which factors are in one VAR, (factors, factors)."""
        same = np.zeros((self.factors, self.factors), bool)
        for own in self.blocks.values():
            same[own, own] = True
        return same

    @cached_property
    def links(self) -> list[Link]:
        """By the sample's rows."""
        return with_latent_errors(self.sample.links) if self.correlated else self.sample.links

    @cached_property
    def alike(self) -> list[tuple[Link, Integers]]:
        """Each distinct link, and the series that have it."""
        return group_links(self.links, np.arange(len(self.links)))

    @cached_property
    def lead(self) -> int:
        """Empty periods before the sample's first row. The engine's periods include them."""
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
            self.carry_all,
            self.depth,
        )

    def smooth(self, parameters: Parameters, noise: float = 0.0) -> Posterior:
        """`noise` is the variance of white noise on the values of the series whose errors are in the state."""
        return Posterior(self.layout, self.values, parameters, noise)

    def precisions(self, posterior: Posterior) -> tuple[Floats | None, Floats | None]:
        """Return the M-step's weights on each error and on each period's shock, if they differ."""
        return None, None

    def model(self, parameters: Parameters) -> FactorModel:
        sample = self.sample
        start = sample.start - self.lead * sample.step
        return FactorModel(sample.series, sample.mean, sample.scale, self.factor_names, parameters, start)

    def warm_start(self, model: Model | None) -> Parameters | None:
        """Return an earlier fit's parameters, if they are constant and of this very shape."""
        if not isinstance(model, FactorModel):
            return None
        old = model.parameters
        suits = (
            [(one.name, one.own_error, one.over_year) for one in model.series]
            == [(one.name, one.own_error, one.over_year) for one in self.sample.series]
            and (model.factor_names, old.lags, old.loading_lags)
            == (self.factor_names, self.lags, self.loading_lags)
            and len(old.loadings)
            == len(old.error_variances)
            == len(old.transition)
            == len(old.shock_covariance)
            == 1
            and old.extra_precision is None
            and old.initial_covariance is None
            and (old.error_correlation is None or self.carry_all)
            and (self.autoregressive or not old.error_ar.any())
            and not old.loadings[0, :, : self.factors][~self.loads].any()
        )
        return old if suits else None


def pose_problem(
    panel: Panel,
    settings: FactorSettings,
    *,
    autoregressive: bool,
    loading_lags: int = 0,
    carry_all: bool = False,
) -> Problem:
    """Prepare the sample, and settle the blocks and any `auto`."""
    if getattr(settings, "slow_errors", "latent") == "own":
        slowed = (replace(one, own_error=True) if one.span > panel.step else one for one in panel.series)
        panel = replace(panel, series=tuple(slowed))
    sample = prepare_sample(panel)
    filled = unfilter(fill_gaps(sample.values, settings.starting_values), sample.values, sample.links)
    kept = untrimmed_rows(sample.values, settings.starting_values)
    used = filled[kept]
    rows = len(used)
    notes = []
    if isinstance(settings.factors, dict):
        counts = dict(sorted(settings.factors.items(), key=lambda block: block[0] != "global"))
    elif settings.factors == "auto":
        most = most_auto_factors(*used.shape)
        counts = {"": 1 + int(factor_criteria(used, most)[:, 1].argmin())}
        notes.append(f"factors: auto chose {counts['']} of at most {most}, by Bai and Ng's IC2.")
    else:
        counts = {"": settings.factors}
    blocks, loads = _assign_blocks(sample, counts)
    factors = loads.shape[1]
    if settings.lags == "auto":
        most = most_auto_lags(rows, factors)
        lags = 1 + int(lag_criteria(principal_components(used, factors)[0], most)[:, 1].argmin())
        notes.append(f"lags: auto chose {lags} of at most {most}, by BIC.")
    else:
        lags = settings.lags
    needed = (max(counts.values()) + 1) * (lags + 1)
    if rows < needed:
        trimmed = " once trimmed" if rows < len(filled) else ""
        raise SpecError(
            f"the estimation sample has {rows} periods{trimmed}, but a VAR({lags}) "
            f"of {max(counts.values())} factors needs {needed}.\nLower model.factors or model.lags, or widen `sample`."
        )
    alone = [sample.names[series] for series in np.flatnonzero(~loads.any(axis=1))]
    if alone:
        notes.append(f"In no block, so moved by their own past alone: {list_names(alone)}.")
    varimax = settings.starting_values.rotation == "varimax"
    return Problem(
        sample,
        filled,
        blocks,
        loads,
        lags,
        loading_lags,
        autoregressive,
        carry_all,
        tuple(notes),
        kept,
        varimax,
        getattr(settings, "idiosyncratic_covariance", "") == "full",
    )


def named_series(panel: Panel, option: str, keys: Iterable[str]) -> set[str]:
    """Return the series that an option's names or globs match."""
    named: set[str] = set()
    for key in keys:
        if not (found := matching(key, panel.names)):
            raise SpecError(
                f'model.{option}: "{key}" matches no series.{suggest(key, panel.names)}\n'
                "Correct it, or add it under `series`."
            )
        named.update(found)
    return named


def _assign_blocks(sample: Sample, counts: dict[str, int]) -> tuple[dict[str, slice], Booleans]:
    """The nameless block is a plain number of factors."""
    for series in () if "" in counts else sample.series:
        for block in series.blocks:
            if block not in counts:
                raise SpecError(
                    f'series "{series.name}" is in block "{block}", which model.factors lacks.'
                    f"{suggest(block, counts)}\nAdd the block to model.factors, or take it out of the series."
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
                f"{'Lower it' if names else 'Remove the block'}, or add series."
            )
        blocks[block] = slice(len(columns), len(columns) + count)
        columns += [members] * count
    return blocks, np.array(columns).T.copy()
