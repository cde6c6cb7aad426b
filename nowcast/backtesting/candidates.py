"""The specs that a backtest compares, with their data and targets."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from math import prod
from typing import Any

from nowcast.data.dataset import Dataset
from nowcast.data.panel import Series
from nowcast.errors import DataError, SpecError
from nowcast.spec.overrides import apply_override
from nowcast.spec.parsing import Keys
from nowcast.spec.spec import Spec
from nowcast.spec.validation import Validator

MAX_GRID = 1000

Grid = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    spec: Spec
    dataset: Dataset
    leads: tuple[
        Series, ...
    ]  # its targets that no earlier candidate has: it gives their benchmarks and outcomes
    read: date  # a date on which its data can be read


def expand_grid(specs: Sequence[Spec], grid: Grid) -> list[tuple[str, Spec]]:
    """Return each spec at each point of the grid, with a name that says which."""
    if not specs:
        raise SpecError("there is no spec to test.\nGive one or more.")
    axes = []
    for key, values in grid.items():
        if not isinstance(values, Sequence) or isinstance(values, str) or not values:
            raise SpecError(f"--grid {key}: expected a list of values.\nWrite it as model.lags=[1, 2].")
        axes.append([(key, one if isinstance(one, str) else json.dumps(one, default=str)) for one in values])
    if (size := prod(map(len, axes))) > MAX_GRID:
        raise SpecError(f"--grid has {size:,} points, and the limit is {MAX_GRID:,}.\nUse fewer values.")
    points = [[f"{key}={value}" for key, value in point] for point in product(*axes)]
    return [
        (f"{spec.name}[{', '.join(point)}]".replace('"', ""), _varied(spec, point))
        if point
        else (spec.name, spec)
        for spec in specs
        for point in points
    ]


def open_candidates(specs: Sequence[tuple[str, Spec]], last: date) -> list[Candidate]:
    """Read each spec's data, once for the specs that differ only in their model."""
    datasets: dict[tuple[object, ...], Dataset] = {}
    known: dict[str, Series] = {}
    candidates = []
    for name, spec in specs:
        key = f"{spec.folder} {spec.model_dump_json(exclude={'name', 'model', 'refit', 'output'})}"
        dataset = datasets.setdefault((key, *spec.tables.items()), Dataset(spec))
        targets, read = _targets(dataset, last)
        leads = tuple(target for target in targets if target.name not in known)
        for target in targets:
            if known.setdefault(target.name, target).meaning != target.meaning:
                raise SpecError(
                    f'{spec.locate("targets")}: {name} takes "{target.name}" as {target.meaning}, and an earlier '
                    f"spec as {known[target.name].meaning}.\nGive it one transform, or run two backtests."
                )
        candidates.append(Candidate(name, spec, dataset, leads, read))
    return candidates


def _targets(dataset: Dataset, last: date) -> tuple[list[Series], date]:
    """Take them from the last date, or from an earlier vintage if its own cannot be read."""
    if not dataset.spec.targets:
        raise SpecError(
            f'{dataset.spec.locate("targets")}: there is no target to score.\nName one under "targets".'
        )
    errors = []
    for day in [last, *reversed([day for day in dataset.vintage_dates() if day < last])]:
        try:
            panel = dataset.panel(day)
        except DataError as error:
            errors.append(error)
        else:
            return [panel.series[panel.names.index(target)] for target in panel.targets], day
    raise errors[0]


def _varied(spec: Spec, overrides: list[str]) -> Spec:
    document = spec.model_dump(mode="json", by_alias=True, exclude_unset=True)
    places: dict[Keys, str] = {}

    def locate(keys: Keys) -> str:
        above = [keys[:depth] for depth in range(len(keys), 0, -1) if keys[:depth] in places]
        return places[above[0]] if above else spec.locate(*keys)

    try:
        for override in overrides:
            apply_override(document, places, override)
        varied = Validator(locate).build(Spec, document)
    except SpecError as error:
        raise SpecError(str(error).replace("--set ", "--grid ")) from None
    return spec.model_copy(update=dict(varied))
