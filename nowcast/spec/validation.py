"""Validate plain data as settings, with errors that give the place, the key and the nearest name.

The JSON Schema lets an editor apply the same rules.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from nowcast.errors import Message, SpecError, suggest
from nowcast.spec.model.estimators import ESTIMATORS
from nowcast.spec.parsing import Keys
from nowcast.spec.spec import Spec

DEFAULT_ESTIMATOR = "em"
_LONG_LINE = re.compile(r"^(.{600}).{100,}(.{300})$", re.MULTILINE)  # one that quotes a huge key or value
MAX_FAULTS = 8

SettingsClass = type[BaseModel]
Built = TypeVar("Built", bound=BaseModel)

_SHAPES = {  # by the first word of pydantic's error type
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list in [brackets]",
    "list": "a list in [brackets]",
    "dict": "a mapping of `key: value`",
    "model": "a mapping of `key: value`",
}


@dataclass
class Validator:
    """Builds settings from plain data. `locate` gives the place of a key, for messages."""

    locate: Callable[[Keys], str]
    option: str = "--set"  # the command-line option that messages suggest for overriding a key
    classes: dict[Keys, SettingsClass] = field(default_factory=dict)  # the settings expected at each place
    estimators: dict[Keys, dict[str, SettingsClass]] = field(
        default_factory=dict
    )  # the choices at each place

    def build(self, settings: type[Built], values: dict[str, Any], keys: Keys = ()) -> Built:
        values = self._prepare_fields(settings, values, keys)
        try:
            return settings.model_validate(values)
        except ValidationError as error:
            raise self._explain(error, values, keys) from None

    def _prepare_fields(self, settings: SettingsClass, values: dict[str, Any], keys: Keys) -> dict[str, Any]:
        """Leave out the known keys that have no value, so that they take their defaults."""
        self.classes[keys] = settings
        annotations = _annotations(settings)
        given = {
            name: value
            for name, value in values.items()
            if value is not None or not (name in annotations or self._estimators_with(keys, name))
        }
        return {
            name: self._prepare(annotations.get(name), value, (*keys, name)) for name, value in given.items()
        }

    def _prepare(self, annotation: Any, value: Any, keys: Keys) -> Any:
        """Build the estimator settings within `value` first, so that only the chosen class reports errors."""
        if isinstance(value, str):
            return value
        options = list(_options(annotation))
        classes = [cls for cls in options if isinstance(cls, type) and issubclass(cls, BaseModel)]
        if classes and not isinstance(value, list):
            if len(classes) > 1 and all("estimator" in cls.model_fields for cls in classes):
                return self._build_estimator(classes, value or {}, keys)
            return self._prepare_fields(classes[0], value or {}, keys)
        for option in options:
            origin, arguments = get_origin(option), get_args(option)
            if isinstance(value, dict) and origin in (dict, Mapping):
                return {key: self._prepare(arguments[1], item, (*keys, key)) for key, item in value.items()}
            if isinstance(value, list) and origin in (tuple, list):
                return [self._prepare(arguments[0], item, (*keys, at)) for at, item in enumerate(value)]
        return value

    def _build_estimator(self, classes: list[SettingsClass], values: dict[str, Any], keys: Keys) -> BaseModel:
        choices = {name: cls for cls in classes for name in get_args(_annotations(cls)["estimator"])}
        self.estimators[keys] = choices
        name = str(values.get("estimator") or DEFAULT_ESTIMATOR)
        if name in choices:
            return self.build(choices[name], values | {"estimator": values.get("estimator") or None}, keys)
        fault = f'unknown estimator "{name}".{suggest(name, choices)}'
        if name in ESTIMATORS:
            fault = f'"{name}" is itself a pool, so it cannot be in one.'
        raise SpecError(
            f"{self.locate((*keys, 'estimator'))}: {fault}\nThe estimators here are {', '.join(choices)}.",
            code="invalid_value",
        )

    def _estimators_with(self, keys: Keys, option: str) -> list[str]:
        """Return the estimators that could stand at `keys` and take `option`."""
        return [name for name, cls in self.estimators.get(keys, {}).items() if option in _annotations(cls)]

    def _explain(self, error: ValidationError, values: dict[str, Any], root: Keys) -> SpecError:
        """Return one error that lists the faults, with the code of the first."""
        faults: dict[Keys, list[Any]] = {}
        for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
            faults.setdefault((*root, *_keys_of(detail, values)), []).append(detail)
        # A fault within a value says more than the other shapes that the value might have had.
        parents = {keys[:length] for keys in faults for length in range(len(keys))}
        lines = [self._describe(keys, faults[keys]) for keys in faults if keys not in parents]
        more = [f"And {len(lines) - MAX_FAULTS} more."] if len(lines) > MAX_FAULTS else []
        text = "\n".join([*lines[:MAX_FAULTS], *more])
        return SpecError(_LONG_LINE.sub(r"\1 ... \2", text), code=lines[0].code)

    def _describe(self, keys: Keys, details: list[Any]) -> Message:
        place, path = self.locate(keys), ".".join(map(str, keys)) or "the spec"
        kinds = {detail["type"] for detail in details}
        if "extra_forbidden" in kinds:
            return Message(f"{place}: {self._unknown_key(keys[:-1], str(keys[-1]))}", "unknown_key")
        if "missing" in kinds:
            return Message(f'{place}: the key "{path}" is required. Add it.', "missing_key")
        if kinds == {"too_short"}:
            return Message(
                f'{place}: "{path}" needs {details[0]["ctx"]["min_length"]} or more entries.', "invalid_value"
            )
        for detail in details:
            if detail["type"] in ("value_error", "assertion_error"):
                reason = str(detail["ctx"]["error"])
                return Message(
                    f"{place}: {path}: {reason}{'' if reason.endswith(('.', '?')) else '.'}", "invalid_value"
                )
        value = details[0]["input"]
        expected = " or ".join(dict.fromkeys(map(_expectation, details)))
        nearest = suggest(value, re.findall(r"'(.*?)'", expected)) if isinstance(value, str) else ""
        return Message(f'{place}: "{path}" must be {expected}, not {_show(value)}.{nearest}', "invalid_value")

    def _unknown_key(self, parent: Keys, name: str) -> str:
        known = list(_annotations(self.classes[parent])) if parent in self.classes else []
        if estimators := self._estimators_with(parent, name):
            chosen = next(key for key, cls in self.estimators[parent].items() if cls is self.classes[parent])
            return (
                f'"{name}" is an option of {", ".join(estimators)}, not of the estimator {chosen}.\n'
                f"Remove it (for one command, `{self.option} {'.'.join(map(str, (*parent, name)))}=null`), "
                "or choose an estimator that has it."
            )
        where = f" in {'.'.join(map(str, parent))}" if parent else ""
        nearest = suggest(name, known)
        return f'unknown key "{name}"{where}.' + (nearest or f"\nThe keys here are {', '.join(known)}.")


def _annotations(settings: SettingsClass) -> dict[str, Any]:
    """Return the type of each key, as a spec spells the key."""
    if not getattr(settings, "__pydantic_fields_complete__", False):
        settings.model_rebuild()  # resolves forward references
    return {info.alias or name: info.annotation for name, info in settings.model_fields.items()}


def _options(annotation: Any) -> Iterator[Any]:
    """Yield the plain types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        yield from _options(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for argument in get_args(annotation):
            yield from _options(argument)
    else:
        yield annotation


def _keys_of(detail: Any, values: Any) -> Keys:
    """Return an error's location without the names that pydantic gives to a union's members."""
    keys = []
    for key in detail["loc"]:
        is_key = isinstance(values, dict) and key in values
        if is_key or (isinstance(values, list) and key in range(len(values))):
            keys.append(key)
            values = values[key]
    return (*keys, detail["loc"][-1]) if detail["type"] == "missing" else tuple(keys)


def _expectation(detail: Any) -> str:
    shape = _SHAPES.get(detail["type"].partition("_")[0])
    if shape and detail["type"].endswith(("_type", "_parsing", "_number")):
        return shape
    return re.sub(r"^\w+ should (be )?", "", detail["msg"])


def _show(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "empty" if value is None else f'"{str(value)[:60]}"'


class _AsEditorsReadYaml(GenerateJsonSchema):
    def str_schema(self, schema: Any) -> JsonSchemaValue:
        """An editor takes `start: 1985` and a series called 1234 for numbers."""
        return super().str_schema(schema) | {"type": ["string", "number"]}


def spec_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(schema_generator=_AsEditorsReadYaml)
    for definition in schema["$defs"].values():
        estimator = definition.get("properties", {}).get("estimator", {})
        if estimator and DEFAULT_ESTIMATOR not in estimator.get("enum", [estimator.get("const")]):
            definition["required"] = sorted({"estimator", *definition.get("required", ())})
    schema["$defs"]["SeriesSettings"]["type"] = ["object", "null"]
    return {"$schema": GenerateJsonSchema.schema_dialect} | schema
