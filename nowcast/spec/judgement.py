"""An entry of the spec's `judgement`. What it says of series and periods is checked once the data are read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from nowcast.spec.base import Settings, Text

JudgementKind = Literal["add", "assume", "ignore"]


def _path_as_text(value: Any) -> Any:
    return ", ".join(map(str, value)) if isinstance(value, list) else value


class JudgementEntry(Settings):
    """One decision to depart from the model. It has exactly one of `add`, `assume` and `ignore`."""

    series: Text
    """The series that the entry is about. For `add` it must be a target. For `assume` and `ignore` it may be any series
    of the model, or an input of a formula."""
    period: Text
    """A period of that series, such as `2024Q4` or `2024-10`, or a span such as `2024-10..2024-12`. For a daily or
    weekly series, name whole months."""
    add: float | None = None
    """An amount to add to the target's estimate, in the units in which the target is reported."""
    assume: Annotated[Text, BeforeValidator(_path_as_text)] | None = None
    """The value that you expect to be published. Write a level such as `145600`, a change such as `"-0.5%"` or
    `"+=200"`, or a path over several periods such as `"-1%, 0.5%"`."""
    ignore: bool = False
    """Whether to treat the published value as missing."""
    reason: Text
    """Why the model needs this judgement. Reports show the reason beside its effect."""
    by: Text = ""
    """The person or team that made the decision."""

    @field_validator("reason")
    @classmethod
    def _says_something(cls, reason: str) -> str:
        if not reason.strip():
            raise ValueError("it is empty. Say why the model needs this judgement")
        return " ".join(reason.split())

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if not self._kinds:
            raise ValueError('an entry needs one of "add: NUMBER", "assume: VALUE" and "ignore: true"')
        if len(self._kinds) > 1:
            raise ValueError(f"this entry has {' and '.join(self._kinds)}. Keep one of them")
        return self

    @property
    def _kinds(self) -> list[JudgementKind]:
        given: dict[JudgementKind, bool] = {
            "add": self.add is not None,
            "assume": self.assume is not None,
            "ignore": self.ignore,
        }
        return [kind for kind, is_given in given.items() if is_given]

    @property
    def kind(self) -> JudgementKind:
        return self._kinds[0]

    @property
    def value(self) -> str:
        """What is added or assumed, as text."""
        return (self.assume or "") if self.add is None else f"{self.add:+.12g}"
