"""Saved models: `model.json` holds the structure, and points to the arrays in `model.npz`. Nothing is pickled.

A model is a tree of dataclasses, tuples, arrays and plain values. Each dataclass declares its stored names and
the shapes of its arrays, as `models/stored.py` describes.
"""

import hashlib
import json
import zipfile
import zlib
from dataclasses import is_dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Series
from nowcast.errors import DataError
from nowcast.models.base import Model
from nowcast.models.stored import FEWER_SERIES, derived_shapes, stored_class, stored_fields, stored_name

FORMAT_VERSION = 3

_DAMAGE = OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error
_DTYPES: dict[Any, type] = {
    Floats: np.float64,
    Floats | None: np.float64,
    Integers: np.integer,
    Booleans: np.bool_,
}


def save_model(model: Model, folder: Path) -> None:
    arrays: dict[str, Any] = {}
    record = {"format_version": FORMAT_VERSION, "model": _encode(model, "model", arrays)}
    record["arrays_digest"] = _digest(arrays)
    (folder / "model.json").write_text(json.dumps(record), encoding="utf-8")
    np.savez(folder / "model.npz", **arrays)


def load_model(folder: Path) -> Model:
    try:
        record = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{folder}: the model has format version {record['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}.\nUpgrade nowcast, or run `nowcast fit` again.",
                code="newer_format",
            )
        with (folder / "model.npz").open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        model = _decode(record["model"], arrays)
        if not isinstance(model, Model):
            raise TypeError("it holds no model")
        _check_shapes(model, "model", {})
        if "arrays_digest" in record and record["arrays_digest"] != _digest(arrays):
            raise ValueError("model.npz is not the one that was saved with model.json")
    except _DAMAGE as error:
        raise DataError(
            f"{folder}: cannot read the saved model ({error}).\n"
            "Name a folder that `nowcast fit` wrote, restore this one from a backup, or fit again.",
            code="damaged_result",
        ) from error
    return model


def _encode(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    """Return the value as JSON, and add its arrays to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"array": path}
    if isinstance(value, tuple):
        return [_encode(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    if is_dataclass(value):
        cls: type = type(value)
        return {
            "kind": stored_name(cls),
            "fields": {
                field.name: _encode(getattr(value, field.attribute), f"{path}.{field.name}", arrays)
                for field in stored_fields(cls)
            },
        }
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    cls = stored_class(value["kind"])
    attributes = {field.name: field.attribute for field in stored_fields(cls)}
    return cls(**{attributes[name]: _decode(field, arrays) for name, field in value["fields"].items()})


def _digest(arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()[:16]


def _check_shapes(owner: Any, path: str, sizes: dict[str, int], leading_axes: str = "") -> None:
    """Raise ValueError unless a stored dataclass's arrays have their declared types and shapes.

    `sizes` holds the length of each axis found so far, and gains those of `owner`.
    """
    cls: type = type(owner)
    fields = [(field, getattr(owner, field.attribute)) for field in stored_fields(cls)]
    for attribute, shape in derived_shapes(cls).items():
        _check_shape(attrgetter(attribute)(owner), shape, f"{path}.{attribute}", sizes)
    for field, value in fields:
        if not field.shape or (value is None and field.type == Floats | None):
            continue
        dtype = _DTYPES.get(field.type)
        if dtype and not (isinstance(value, np.ndarray) and np.issubdtype(value.dtype, dtype)):
            raise ValueError(f"{path}.{field.name} is not an array of {dtype.__name__}")
        if dtype or isinstance(value, tuple):
            _check_shape(value, f"{leading_axes} {field.shape}", f"{path}.{field.name}", sizes)
    for field, value in fields:
        place = f"{path}.{field.name}"
        if isinstance(value, Model):
            _check_shapes(value, place, {} if field.shape == FEWER_SERIES else {"series": sizes["series"]})
        elif is_dataclass(value):
            _check_shapes(value, place, sizes, field.shape)
        elif isinstance(value, tuple):  # its items may differ in the lengths of the axes that they introduce
            for index, item in enumerate(value):
                if isinstance(item, Model):
                    _check_shapes(item, f"{place}.{index}", {"series": sizes["series"]})
                elif is_dataclass(item) and not isinstance(
                    item, Series
                ):  # these are many, and hold no arrays
                    _check_shapes(item, f"{place}.{index}", dict(sizes))


def _check_shape(value: Any, shape: str, path: str, sizes: dict[str, int]) -> None:
    written, _, bound = shape.partition(" < ")
    axes = [axis.partition(":")[::2] for axis in written.split()]
    found = (len(value),) if isinstance(value, tuple) else value.shape
    fits = len(found) == len(axes)
    for (axis, unit), length in zip(axes, found, strict=False):
        fits = fits and (length > 0 if axis == "_" else sizes.setdefault(axis, length) == length)
        fits = fits and (not unit or (length >= sizes[unit] > 0 and length % sizes[unit] == 0))
    if not fits:
        wanted = (f"a multiple of {sizes[unit]}" if unit else sizes.get(axis, "any") for axis, unit in axes)
        raise ValueError(f"{path} has shape {found}, not ({', '.join(map(str, wanted))})")
    if bound and ((value < 0) | (value >= sizes[bound])).any():
        raise ValueError(f"{path} points outside the model's {sizes[bound]} {bound}")
