"""What callers may pass for a spec and for a date."""

import re
from datetime import date, datetime
from pathlib import Path

from nowcast.errors import SpecError
from nowcast.periods import last_day, parse_label
from nowcast.spec.loader import load_spec
from nowcast.spec.spec import Spec

SpecLike = Spec | str | Path
DateLike = date | str


def to_spec(spec: SpecLike) -> Spec:
    return spec if isinstance(spec, Spec) else load_spec(spec)


def to_date(value: DateLike | None, option: str = "--as-of") -> date | None:
    """Return a day. A month or a quarter stands for its last day."""
    if not isinstance(value, str):
        return value.date() if isinstance(value, datetime) else value
    text = value.strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d|-?[Qq]\d)", text):
            return last_day(parse_label(text)[0])
        return datetime.fromisoformat(text).date()
    except ValueError:
        raise SpecError(f'{option}: "{value}" is not a date.\nWrite it as 2016-07-29.') from None
