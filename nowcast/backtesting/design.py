"""What a backtest is asked to do: its options, and the specs that it compares. Both are checked before any fit."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from math import prod
from typing import Any

from pydantic import ValidationError

from nowcast.analysis.persistence import is_persistent
from nowcast.backtesting.scores import ALL_ERAS
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Series
from nowcast.errors import DataError, SpecError, suggest
from nowcast.spec.base import SampleSettings, month_range
from nowcast.spec.loader import override_spec
from nowcast.spec.spec import Spec

EVERY = ("month", "quarter", "week", "vintage")
REFITS = ("always", "monthly", "quarterly", "yearly", "never")
MAX_DAYS_BEFORE = 3660
MIN_WINDOW = 12
MAX_GRID = 1000

Grid = Mapping[str, Sequence[Any]]


def option_error(text: str) -> SpecError:
    return SpecError(text, code="invalid_argument")


@dataclass(frozen=True)
class Design:
    """The options that bear on the results. `nowcast.backtest` describes them."""

    first: date
    last: date
    every: str | None
    days_before: tuple[int, ...]
    releases: str | None
    refit: str | None
    window: int | None
    warm_starts: int
    actual: str
    eras: dict[str, str]
    levels: bool
    benchmark: str

    def __post_init__(self) -> None:
        if self.first > self.last:
            raise option_error(f"--from {self.first} is after --to {self.last}.\nPut the earlier date first.")
        if self.every and self.days_before:
            raise option_error("--every and --days-before both choose the dates.\nGive one of them.")
        check_choice("--every", self.every, EVERY)
        check_choice("--refit", self.refit, REFITS)
        if not all(1 <= days <= MAX_DAYS_BEFORE for days in self.days_before):
            raise option_error(f"--days-before: the days must be from 1 to {MAX_DAYS_BEFORE}.\nTry 1,30,60.")
        if self.window is not None and self.window < MIN_WINDOW:
            raise option_error(f"--window: {self.window} is too short.\nGive at least {MIN_WINDOW} months.")
        if self.warm_starts < 0:
            raise option_error(
                f"--warm-starts: {self.warm_starts} is negative.\nGive 0 to start each fit afresh."
            )
        if self.actual != "latest" and not self.release:
            raise option_error(
                f'--actual: "{self.actual}" is not a release.\nGive first, latest, or a number such as 3.'
            )
        self.era_months()

    @property
    def release(self) -> int | None:
        """The number of the release that is the outcome; none for the latest."""
        if self.actual.isdecimal():
            return int(self.actual)
        return {"first": 1, "second": 2, "third": 3}.get(self.actual)

    def era_months(self) -> dict[str, tuple[int, int]]:
        """Return each era's first and last month."""
        months = {}
        for name, span in self.eras.items():
            if name == ALL_ERAS:
                raise option_error(f'--era: "{ALL_ERAS}" names the whole span.\nChoose another name.')
            try:
                months[name] = month_range(SampleSettings(exclude=(span,)).exclude[0])
            except ValidationError as error:
                raise option_error(
                    f"--era {name}: {error.errors()[0]['msg'].removeprefix('Value error, ')}\n"
                    "An era is written as calm=2017Q1..2019Q4."
                ) from None
        return months


def check_choice(option: str, value: str | None, choices: Iterable[str]) -> None:
    if value is not None and value not in choices:
        raise option_error(
            f'{option}: "{value}" is not a choice.{suggest(value, choices)}\nUse one of {", ".join(choices)}.'
        )


@dataclass(frozen=True, eq=False)
class CandidateSpec:
    """One of the specs that are compared, with its data."""

    name: str
    spec: Spec
    dataset: Dataset
    # Its targets that no earlier candidate has. It gives their benchmarks and outcomes.
    new_targets: tuple[Series, ...]
    readable_on: date  # a date on which its data can be read


def persistent_targets(candidates: Sequence[CandidateSpec]) -> list[str]:
    """Return the targets for which beating the mean says little."""
    names = []
    for candidate in candidates:
        panel = candidate.dataset.panel(candidate.readable_on)
        names += [target.name for target in candidate.new_targets if is_persistent(panel, target.name)]
    return names


def expand_grid(specs: Sequence[Spec], grid: Grid) -> list[tuple[str, Spec]]:
    """Return each spec at each point of the grid, with a name that says which."""
    if not specs:
        raise option_error("there is no spec to test.\nGive one or more.")
    axes = []
    for key, values in grid.items():
        if not isinstance(values, Sequence) or isinstance(values, str) or not values:
            raise option_error(f"--grid {key}: expected a list of values.\nWrite it as model.lags=[1, 2].")
        axes.append([f"{key}={_as_yaml(value)}" for value in values])
    if (size := prod(map(len, axes))) > MAX_GRID:
        raise option_error(f"--grid has {size:,} points, and the limit is {MAX_GRID:,}.\nUse fewer values.")
    if not axes:
        return [(spec.name, spec) for spec in specs]
    return [
        (f"{spec.name}[{', '.join(point)}]".replace('"', ""), override_spec(spec, point, option="--grid"))
        for spec in specs
        for point in product(*axes)
    ]


def _as_yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def open_candidates(specs: Sequence[tuple[str, Spec]], last: date) -> list[CandidateSpec]:
    """Read each spec's data, once for the specs that differ only in their model."""
    datasets: dict[tuple[object, ...], Dataset] = {}
    known: dict[str, Series] = {}
    candidates = []
    for name, spec in specs:
        unread = {"name", "model", "refit", "output", "judgement", "compare"}
        key = f"{spec.folder} {spec.model_dump_json(exclude=unread)}"
        dataset = datasets.setdefault((key, *spec.tables.items()), Dataset(spec))
        targets, readable_on = _targets(dataset, last)
        new_targets = tuple(target for target in targets if target.name not in known)
        for target in targets:
            if known.setdefault(target.name, target).meaning != target.meaning:
                raise SpecError(
                    f'{spec.locate("targets")}: {name} takes "{target.name}" as {target.meaning}, and an earlier '
                    f"spec as {known[target.name].meaning}.\nGive it one transform, or run two backtests.",
                    code="model_mismatch",
                )
        candidates.append(CandidateSpec(name, spec, dataset, new_targets, readable_on))
    return candidates


def _targets(dataset: Dataset, last: date) -> tuple[list[Series], date]:
    """Return the targets as of the last date, or of the latest readable vintage before it, and that date."""
    if not dataset.spec.targets:
        raise SpecError(
            f'{dataset.spec.locate("targets")}: there is no target to score.\nName one under "targets".',
            code="no_target",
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
