"""The dates that a backtest replays, and the horizon of each forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from nowcast.backtesting.candidates import Candidate
from nowcast.backtesting.design import Design
from nowcast.backtesting.outcomes import Key
from nowcast.errors import SpecError
from nowcast.periods import last_day, month_of, parse_label

_FRIDAY = 4


@dataclass(frozen=True, eq=False)
class Schedule:
    dates: list[date]
    days_left: dict[tuple[str, str, str], int] | None  # by date, target and period, when set before releases
    warnings: tuple[str, ...] = ()

    def horizon(self, as_of: str, target: str, period: str) -> int | None:
        """Return the days to the release, else the months to the period's end; none for an unwanted forecast."""
        if self.days_left is not None:
            return self.days_left.get((as_of, target, period))
        return parse_label(period)[0] - month_of(date.fromisoformat(as_of))


def plan_dates(candidates: Sequence[Candidate], design: Design, released: Mapping[Key, date]) -> Schedule:
    days_left = {
        (day - timedelta(days), *key): days for key, day in released.items() for days in design.days_before
    }
    found = [day for day, _, _ in days_left] if design.days_before else _calendar(candidates, design)
    wanted = sorted({day for day in found if design.first <= day <= design.last})
    # Before its first vintage a spec has no data, unless a `latest` source gives some.
    earliest = min(
        date.min if one.dataset.has_latest else one.dataset.vintage_dates()[0] for one in candidates
    )
    dates = [day for day in wanted if day >= earliest]
    if not dates:
        kind = "date before a release" if design.days_before else f"date for --every {design.every}"
        raise SpecError(
            f"there is no {kind} from {max(design.first, earliest)} to {design.last}.\n"
            "Widen --from and --to, or choose other dates with --every."
        )
    warnings = (f"Dates before the first vintage, {earliest}, are left out.",) if dates != wanted else ()
    if not design.days_before:
        return Schedule(dates, None, warnings)
    kept = set(dates)
    named = {(key[0].isoformat(), *key[1:]): days for key, days in days_left.items() if key[0] in kept}
    return Schedule(dates, named, warnings)


def refit_groups(dates: Sequence[date], refit: str) -> list[list[date]]:
    """Return the dates in runs that share a fit, which is made on the first of them."""
    groups: dict[int, list[date]] = {}
    for day in dates:
        month = month_of(day)
        turns = {"always": day.toordinal(), "monthly": month, "quarterly": month // 3, "yearly": day.year}
        groups.setdefault(turns.get(refit, 0), []).append(day)
    return list(groups.values())


def _calendar(candidates: Sequence[Candidate], design: Design) -> list[date]:
    first, last = design.first, design.last
    if design.every == "vintage":
        return [day for one in candidates for day in one.dataset.release_dates(first, last)]
    if design.every == "week":
        offsets = range((_FRIDAY - first.weekday()) % 7, (last - first).days + 1, 7)
        return [first + timedelta(days) for days in offsets]
    months = range(month_of(first), month_of(last) + 1)
    return [last_day(month) for month in months if design.every == "month" or month % 3 == 2]
