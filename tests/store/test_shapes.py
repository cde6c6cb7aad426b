import json
import shutil
from dataclasses import fields, replace
from importlib import import_module

import numpy as np
import pytest

from nowcast.errors import DataError
from nowcast.estimators import estimate
from nowcast.spec.model.bayesian import GibbsSettings
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.spec.model.likelihood import EmSettings
from nowcast.store.array_shapes import shapes_of
from nowcast.store.models import KINDS, load_model, save_model
from tests.panels import simulate_panel


@pytest.mark.parametrize("name", KINDS)
def test_every_stored_array_has_a_shape(name):
    kind = getattr(import_module(KINDS[name]), name)
    arrays = {field.name for field in fields(kind) if str(field.type).startswith(("numpy.", "NDArray"))}
    assert arrays <= set(shapes_of(kind)), "add it to SHAPES in store/shapes.py"
    assert name != "Parameters" or len(arrays) == len(fields(kind))


def save_as_released(model, folder):
    """The first release wrote no digest, so only the shapes can tell."""
    save_model(model, folder)
    record = json.loads((folder / "model.json").read_text())
    del record["arrays_digest"]
    (folder / "model.json").write_text(json.dumps(record))
    with np.load(folder / "model.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize(
    "settings",
    [
        EmSettings(factors=2, student_t=5),
        BridgeSettings(factors=2),
        GibbsSettings(factors=2, draws=16, burn_in=0),
    ],
    ids=lambda settings: settings.estimator,
)
def test_an_array_of_another_shape_or_type_is_refused(tmp_path, settings):
    arrays = save_as_released(estimate(simulate_panel(0, 90, 6, factors=2), settings).model, tmp_path)
    load_model(tmp_path)
    for name, array in arrays.items():
        changes = [array[None], array.astype(np.float32)]
        if not name.endswith(("regressions.0.intercepts", "target_coefficients")):  # these have any length
            changes += [array[..., :-1], np.concatenate([array, array[..., :1]], axis=-1)]
        for changed in changes:
            np.savez(tmp_path / "model.npz", **arrays | {name: changed})
            with pytest.raises(DataError, match=r"cannot read the saved model \(model\."):
                load_model(tmp_path)


def test_an_index_outside_the_model_is_refused(tmp_path):
    arrays = save_as_released(estimate(simulate_panel(0, 90, 6), BridgeSettings(factors=1)).model, tmp_path)
    arrays["model.regressions.0.indicators"][0] = 99
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(DataError, match="indicators points outside"):
        load_model(tmp_path)


def test_the_arrays_of_another_fit_of_the_same_shape_are_refused(tmp_path):
    model = estimate(simulate_panel(0, 90, 6), EmSettings(factors=1)).model
    (tmp_path / "other").mkdir()
    save_model(model, tmp_path)
    save_model(replace(model, mean=model.mean + 1), tmp_path / "other")
    shutil.copy(tmp_path / "other" / "model.npz", tmp_path)
    with pytest.raises(DataError, match="not the one that was saved"):
        load_model(tmp_path)
