"""Rewrite the generated parts of the reference from the spec's settings and the commands' options.

Run `python -m tools.reference`. In a page, a part stands between `<!-- generated: NAME -->` and `<!-- end -->`. NAME is
a class of settings, a command, or `shared`, for the options that several commands take. The rest is written by hand.
"""

import inspect
import json
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo
from typer.main import get_command

from nowcast.cli import app
from nowcast.spec.base import Settings
from nowcast.spec.model.estimators import ESTIMATORS
from nowcast.spec.spec import Spec

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
MIN_SHARING = 3  # commands that take an option, for it to be described once for them all

_PLAIN_TYPES = {bool: "`true` or `false`", int: "a whole number", float: "a number", str: "text"}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def generate() -> dict[Path, str]:
    """Return what each page should hold."""
    spec, commands = FOLDER / "spec.md", FOLDER / "commands.md"
    keys, options = KeyReference(spec.read_text("utf-8")), OptionReference()
    return {
        spec: _fill(spec, keys.describe, required=[Spec.__name__]),
        commands: _fill(commands, options.describe, required=["shared", *options.commands]),
    }


class KeyReference:
    """Describes classes of settings. Each class that a key can take needs a part, which that key links to."""

    def __init__(self, page: str) -> None:
        classes = {settings.__name__: settings for settings in _subclasses(Settings)}
        self.headings = {
            classes[part[2]]: re.findall(r"^#+ (.*)", page[: part.start()], re.MULTILINE)[-1]
            for part in PART.finditer(page)
        }

    def describe(self, name: str) -> Iterator[str]:
        settings = next(settings for settings in self.headings if settings.__name__ == name)
        keys_by_home: dict[type, list[str]] = {}
        for key in settings.model_fields:
            if key != "estimator":
                keys_by_home.setdefault(self._home(settings, key), []).append(key)
        if keys := keys_by_home.pop(settings, None):
            yield "\n".join(self._entry(key, settings.model_fields[key]) for key in keys)
        is_base = any(other is not settings and issubclass(other, settings) for other in self.headings)
        if keys_by_home and not is_base:
            links = dict.fromkeys(map(self._link, keys_by_home))
            yield _wrap(f"It {'also takes' if keys else 'takes'} the keys under {_join(links, 'and')}.")

    def _home(self, settings: type[Settings], key: str) -> type:
        """Return the class whose part describes a key: the most basic one that has it in the same form."""
        bases = [base for base in settings.__mro__ if base in self.headings]
        return [base for base in bases if _definer(base, key) is _definer(settings, key)][-1]

    def _link(self, settings: type) -> str:
        if settings not in self.headings:
            raise LookupError(f"spec.md needs a section with <!-- generated: {settings.__name__} -->.")
        heading = self.headings[settings]
        anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
        return f"[{heading}](#{anchor})"

    def _entry(self, key: str, field: FieldInfo) -> str:
        if not field.description:
            raise LookupError(f'The key "{key}" needs a docstring.')
        facts = f"Values: {self._values(field.annotation, field.metadata)}."
        if field.is_required():
            facts += " Required."
        elif field.default_factory is None and (default := _as_yaml(field.default)):
            facts += f" Default: `{default}`."
        return _item(field.alias or key, field.description, facts)

    def _values(self, annotation: Any, constraints: Sequence[Any] = ()) -> str:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            inner = [rule for extra in arguments[1:] for rule in getattr(extra, "metadata", [extra])]
            return self._values(arguments[0], [*constraints, *inner])
        if origin in (Union, UnionType):
            options = [option for option in arguments if option is not NoneType]
            if set(options) <= set(ESTIMATORS.values()):
                return f"a mapping whose `estimator` is {_join(map(self._link, options), 'or')}"
            return ", or ".join(self._values(option, constraints) for option in options)
        if origin is Literal:
            return _join((f"`{_as_yaml(value)}`" for value in arguments), "or")
        if origin is tuple:
            return "a list" + (
                "" if (entry := self._values(arguments[0])) == "text" else f" in which each entry is {entry}"
            )
        if origin is dict:
            return f"a mapping in which each value is {self._values(arguments[1])}"
        if issubclass(annotation, Settings):
            return f"a mapping with the keys under {self._link(annotation)}"
        bounds = [
            f"{words} {_as_yaml(getattr(rule, name))}"
            for name, words in _BOUNDS.items()
            for rule in constraints
            if hasattr(rule, name)
        ]
        return _PLAIN_TYPES[annotation] + (f" ({', '.join(bounds)})" if bounds else "")


class OptionReference:
    """Describes commands, in the words of their `--help`."""

    def __init__(self) -> None:
        self.commands = get_command(app).commands
        counts = Counter(
            _option(parameter) for command in self.commands.values() for parameter in command.params
        )
        self.shared = [item for item, count in counts.items() if count >= MIN_SHARING]

    def describe(self, name: str) -> Iterator[str]:
        if name == "shared":
            yield "\n".join(self.shared)
            return
        command = self.commands[name]
        yield _wrap(command.help)
        items = {_names(parameter)[0]: _option(parameter) for parameter in command.params}
        if particular := [item for item in items.values() if item not in self.shared]:
            yield "\n".join(particular)
        if shared := [f"`{flag}`" for flag, item in items.items() if item in self.shared]:
            verb = "also takes" if particular else "takes"
            yield _wrap(f"It {verb} the [shared options](#shared-options) {_join(shared, 'and')}.")


def _names(parameter: Any) -> list[str]:
    """Return an option's flags and the placeholder of its value, or an argument's placeholder alone."""
    flags = parameter.opts if parameter.param_type_name == "option" else []
    return [name for name in (*flags, parameter.metavar) if name]


def _option(parameter: Any) -> str:
    facts = f"Default: `{_as_yaml(parameter.default)}`." if parameter.default else ""
    name = " ".join(_names(parameter)).replace(" -", ", -")
    return _item(name, parameter.help, "Required." if parameter.required else facts)


def _fill(path: Path, describe: Callable[[str], Iterable[str]], required: Sequence[str]) -> str:
    page = path.read_text("utf-8")
    if missing := sorted(set(required) - {part[2] for part in PART.finditer(page)}):
        raise LookupError(f"{path.name} needs a section with <!-- generated: {missing[0]} -->.")
    return PART.sub(lambda part: "\n\n".join([part[1].strip(), *describe(part[2]), part[3]]), page)


def _subclasses(base: type) -> Iterator[type]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _definer(settings: type, key: str) -> type | None:
    return next((base for base in settings.__mro__ if key in inspect.get_annotations(base)), None)


def _as_yaml(value: Any) -> str:
    """Return a value as it is written in a spec. It is empty for a default that says nothing."""
    if value is None or isinstance(value, Settings) or value in ("", (), {}):
        return ""
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0", r"e\1", f"{value:g}")
    return str(value) if isinstance(value, str) and value[0].isalpha() else json.dumps(value)


def _item(name: str, text: str, facts: str) -> str:
    lines = [_wrap(f"- **`{name}`**: {text}{'<br>' if facts else ''}", indent="  ")]
    return "\n".join(lines + ([_wrap(f"*{facts}*", "  ", first="  ")] if facts else []))


def _wrap(text: str, indent: str = "", first: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()),
        120,
        initial_indent=first,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _join(words: Iterable[str], conjunction: str) -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


if __name__ == "__main__":
    for path, text in generate().items():
        path.write_text(text, "utf-8", newline="\n")
