"""How a class declares that it is part of a saved model. `store/models.py` reads these declarations.

    @stored("ArModel")
    @dataclass(frozen=True, eq=False)
    class ArModel(Model):
        persistence: Annotated[Floats, "series", StoredAs("rho")]

Stored names are the file format, so they never change. A class keeps its name in `stored` when it is renamed, a
renamed field keeps its name in `StoredAs`, and a new field needs a default that means the old behaviour.

The text in `Annotated` is the field's shape, which is checked on loading because the kernels check no bounds. It
names the axes, and each axis has one length throughout a model:

- `_` is any length but 0;
- `a:b` is an axis whose length is a multiple of b's;
- `< a` after the axes makes the values indices into a;
- a tuple's shape is its length, and a dataclass's shape is the leading axes of all its arrays.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

from nowcast.data.panel import SeasonalRequest, Series

Class = TypeVar("Class", bound=type)

FEWER_SERIES = "fewer series"  # the shape of an inner model that may lack some of the outer one's series

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_OTHER_SHAPES: dict[type, Mapping[str, str]] = {}


class StoredAs(NamedTuple):
    """The name that a field has in saved models, if it has another in the code."""

    name: str


class StoredField(NamedTuple):
    attribute: str
    name: str  # in a saved model
    type: Any
    shape: str  # or nothing


def stored(name: str, shapes: Mapping[str, str] | None = None) -> Callable[[Class], Class]:
    """Register a frozen dataclass under the name that it has in saved models.

    `shapes` is for what cannot be annotated: a property, a dotted path, or a field of another package's class.
    """

    def register(cls: Class) -> Class:
        if _CLASSES.setdefault(name, cls) is not cls:
            raise TypeError(f'the stored name "{name}" is taken by {_CLASSES[name]}')
        _NAMES[cls], _OTHER_SHAPES[cls] = name, shapes or {}
        return cls

    return register


stored("Series")(Series)
stored("SeasonalRequest")(SeasonalRequest)


def stored_name(cls: type) -> str:
    if cls not in _NAMES:
        raise TypeError(f"{cls.__name__} is not declared with @stored")
    return _NAMES[cls]


@cache
def stored_fields(cls: type) -> tuple[StoredField, ...]:
    hints, found = get_type_hints(cls, include_extras=True), []
    for field in fields(cls):
        hint = hints[field.name]
        plain_type, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        name = next((note.name for note in notes if isinstance(note, StoredAs)), field.name)
        shape = next(
            (note for note in notes if isinstance(note, str)), _OTHER_SHAPES[cls].get(field.name, "")
        )
        found.append(StoredField(field.name, name, plain_type, shape))
    return tuple(found)


def derived_shapes(cls: type) -> dict[str, str]:
    """Return the shapes of the properties and dotted paths that a class and its bases declare."""
    attributes = {field.attribute for field in stored_fields(cls)}
    declared = (item for base in cls.__mro__ for item in _OTHER_SHAPES.get(base, {}).items())
    return {path: shape for path, shape in declared if path not in attributes}


def stored_class(name: str) -> type:
    """Return the class with this stored name, importing this package's modules until one registers it.

    The name only sets the order of the search, which starts with any module that the class is named after.
    """
    if name not in _CLASSES:
        for module in sorted(_modules(), key=lambda module: not _is_named_after(name, module)):
            import_module(module)
            if name in _CLASSES:
                break
        else:
            raise ValueError(f'this release has no model part called "{name}"')
    return _CLASSES[name]


def stored_classes() -> dict[str, type]:
    """Return all of nowcast's stored classes, by stored name."""
    for module in _modules():
        import_module(module)
    return {name: cls for name, cls in _CLASSES.items() if cls.__module__.startswith("nowcast.")}


def _is_named_after(name: str, module: str) -> bool:
    return module.rpartition(".")[2].replace("_", "") in name.lower()


def _modules(folder: Path = Path(__file__).parent, package: str = "nowcast.models") -> Iterator[str]:
    for module in iter_modules([str(folder)]):
        if module.ispkg:
            yield from _modules(folder / module.name, f"{package}.{module.name}")
        else:
            yield f"{package}.{module.name}"
