"""A backtest's options, checked before any work is done."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from pydantic import ValidationError

from nowcast.backtesting.scores import ALL_ERAS
from nowcast.errors import SpecError, suggest
from nowcast.spec.data import Sample, month_range

EVERY = ("month", "quarter", "week", "vintage")
REFITS = ("always", "monthly", "quarterly", "yearly", "never")
MAX_DAYS_BEFORE = 3660
MIN_WINDOW = 12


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
            raise SpecError(f"--from {self.first} is after --to {self.last}.\nPut the earlier date first.")
        if self.every and self.days_before:
            raise SpecError("--every and --days-before both choose the dates.\nGive one of them.")
        check_choice("--every", self.every, EVERY)
        check_choice("--refit", self.refit, REFITS)
        if not all(1 <= days <= MAX_DAYS_BEFORE for days in self.days_before):
            raise SpecError(f"--days-before: the days must be from 1 to {MAX_DAYS_BEFORE}.\nTry 1,30,60.")
        if self.window is not None and self.window < MIN_WINDOW:
            raise SpecError(f"--window: {self.window} is too short.\nGive at least {MIN_WINDOW} months.")
        if self.warm_starts < 0:
            raise SpecError(
                f"--warm-starts: {self.warm_starts} is negative.\nGive 0 to start each fit afresh."
            )
        if self.actual != "latest" and not self.release:
            raise SpecError(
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
                raise SpecError(f'--era: "{ALL_ERAS}" names the whole span.\nChoose another name.')
            try:
                months[name] = month_range(Sample(exclude=(span,)).exclude[0])
            except ValidationError as error:
                raise SpecError(
                    f"--era {name}: {error.errors()[0]['msg'].removeprefix('Value error, ')}\n"
                    "An era is written as calm=2017Q1..2019Q4."
                ) from None
        return months


def check_choice(option: str, value: str | None, choices: Iterable[str]) -> None:
    if value is not None and value not in choices:
        raise SpecError(
            f'{option}: "{value}" is not a choice.{suggest(value, choices)}\nUse one of {", ".join(choices)}.'
        )
