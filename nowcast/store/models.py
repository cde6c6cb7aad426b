"""Saved models: `model.json` holds the structure, and points to the arrays in `model.npz`. Nothing is pickled.

A model is a tree of the frozen dataclasses in KINDS, tuples, arrays and plain values. Kinds and their field names
are the stored format: add fields with defaults, and never rename one. Their arrays are listed in `array_shapes.py`.
"""

import hashlib
import json
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from nowcast.errors import DataError
from nowcast.models.base import Model
from nowcast.store.array_shapes import check_shapes

FORMAT_VERSION = 2

KINDS = {
    "Series": "nowcast.data.panel",
    "Parameters": "nowcast.statespace.parameters",
    "FactorModel": "nowcast.models.factor",
    "ComponentModel": "nowcast.models.principal",
    "WildValue": "nowcast.models.base",
    "Scales": "nowcast.models.scales",
    "StudentModel": "nowcast.models.student",
    "ScreenedModel": "nowcast.models.screened",
    "YearOnYearModel": "nowcast.models.year_on_year",
    "Regression": "nowcast.models.combined.regression",
    "BridgeModel": "nowcast.models.combined.bridge",
    "CompoundedModel": "nowcast.models.combined.compounding",
    "Part": "nowcast.models.combined.components",
    "Tangent": "nowcast.models.combined.components",
    "Identity": "nowcast.models.combined.components",
    "SumModel": "nowcast.models.combined.components",
    "PartialModel": "nowcast.models.combined.partial",
    "PoolModel": "nowcast.models.combined.pool",
    "Record": "nowcast.models.combined.auto",
    "MeanModel": "nowcast.models.combined.auto",
    "AutoModel": "nowcast.models.combined.auto",
    "DriftingModel": "nowcast.models.drifting",
    "DrawnDriftingModel": "nowcast.models.drifting",
    "DriftDraws": "nowcast.models.drifting",
    "DriftEvidence": "nowcast.models.drifting",
    "Draws": "nowcast.models.bayesian",
    "BayesianModel": "nowcast.models.bayesian",
    "GibbsModel": "nowcast.models.bayesian",
}
_DAMAGE = OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error


def save_model(model: Model, folder: Path) -> None:
    arrays: dict[str, Any] = {}

    def encode(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[path] = value
            return {"array": path}
        if isinstance(value, tuple):
            return [encode(item, f"{path}.{index}") for index, item in enumerate(value)]
        if is_dataclass(value):
            if type(value).__name__ not in KINDS:
                raise TypeError(f"{type(value).__name__} is not a stored kind")
            named = {
                field.name: encode(getattr(value, field.name), f"{path}.{field.name}")
                for field in fields(value)
            }
            return {"kind": type(value).__name__, "fields": named}
        return value.item() if isinstance(value, np.generic) else value

    record = {"format_version": FORMAT_VERSION, "model": encode(model, "model")}
    record["arrays_digest"] = _digest(arrays)
    (folder / "model.json").write_text(json.dumps(record), encoding="utf-8")
    np.savez(folder / "model.npz", **arrays)


def load_model(folder: Path) -> Model:
    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        kind = getattr(import_module(KINDS[value["kind"]]), value["kind"])
        return kind(**{name: decode(field) for name, field in value["fields"].items()})

    try:
        record = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{folder}: the model has format version {record['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}.\nUpgrade nowcast, or run `nowcast fit` again."
            )
        with (folder / "model.npz").open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        model = decode(record["model"])
        if not isinstance(model, Model):
            raise TypeError("it holds no model")
        check_shapes(model)
        if "arrays_digest" in record and record["arrays_digest"] != _digest(arrays):
            raise ValueError("model.npz is not the one that was saved with model.json")
    except _DAMAGE as error:
        raise DataError(
            f"{folder}: cannot read the saved model ({error}).\n"
            "Name a folder that `nowcast fit` wrote, restore this one from a backup, or fit again."
        ) from error
    return model


def _digest(arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()[:16]
