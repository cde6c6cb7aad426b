"""Saved fits: which spec made one, and which one to use."""

import hashlib
import json
import logging
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from nowcast.errors import DataError
from nowcast.spec.spec import Spec
from nowcast.store.folders import read_manifest, saved_folders

log = logging.getLogger(__name__)

_WORDING = ("label", "group", "units")


def model_key(spec: Spec) -> str:
    """Return a digest of the settings that bear on the estimates.

    Defaults are left out, so that a key stays valid when a later version adds an option.
    """
    series = [
        (key, {name: value for name, value in _chosen(settings).items() if name not in _WORDING})
        for key, settings in spec.series.items()
    ]
    parts = _chosen((spec.data, series, spec.targets, spec.sample, spec.model))
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def fits_of(spec: Spec, until: date = date.max) -> Iterator[Path]:
    """Yield the folders of this spec's saved fits dated on or before `until`, newest first."""
    key = model_key(spec)
    for folder in reversed(saved_folders(spec.output_folder / "fit")):
        try:
            manifest = read_manifest(folder)
        except DataError as error:
            log.warning(f"{error}\nThis saved fit is passed over.")
            continue
        if manifest.get("model_key") == key and manifest["as_of"] <= until.isoformat():
            yield folder


def _chosen(value: Any) -> Any:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        return {
            name: _chosen(item)
            for name, item in value
            if name == "estimator" or (item != fields[name].default and not fields[name].exclude)
        }
    if isinstance(value, dict):
        return {key: _chosen(item) for key, item in value.items()}
    return [_chosen(item) for item in value] if isinstance(value, list | tuple) else value
