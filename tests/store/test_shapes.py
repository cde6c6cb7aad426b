import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nowcast.errors import DataError
from nowcast.estimators import estimate
from nowcast.models.base import Outlier
from nowcast.models.stored import stored, stored_classes, stored_fields
from nowcast.spec.model.bayesian import GibbsSettings
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.spec.model.likelihood import EmSettings
from nowcast.store.models import load_model, save_model
from tests.panels import simulate_panel

HERE = Path(__file__).parent
RELEASED = sorted(path.parent for path in HERE.glob("format_2/models/*/model.json"))


@pytest.mark.parametrize("name", sorted(stored_classes()))
def test_every_stored_array_has_a_shape(name):
    fields = stored_fields(stored_classes()[name])
    arrays = [field for field in fields if str(field.type).startswith(("numpy.", "NDArray"))]
    assert all(field.shape for field in arrays), 'annotate it, as in Annotated[Floats, "series"]'
    assert name != "Parameters" or len(arrays) == len(fields)


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: json.dumps(value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()}


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_released_model_keeps_every_field_when_saved_again(tmp_path, folder):
    save_model(load_model(folder), tmp_path)
    old, new = (json.loads((place / "model.json").read_text()) for place in (folder, tmp_path))
    assert leaves(old["model"]).items() <= leaves(new["model"]).items()
    assert load_model(tmp_path).describe() == load_model(folder).describe()


def test_a_stored_name_belongs_to_one_class():
    with pytest.raises(TypeError, match="is taken"):
        stored("WildValue")(type("Other", (Outlier,), {}))


@pytest.mark.parametrize("kind", ["wave", "wave.Wave_read", "nowcast.errors.Message", "WrappedModel"])
def test_a_file_can_name_only_a_stored_class(tmp_path, kind):
    shutil.copytree(RELEASED[0], tmp_path, dirs_exist_ok=True)
    record = json.loads((tmp_path / "model.json").read_text())
    record["model"]["kind"] = kind
    (tmp_path / "model.json").write_text(json.dumps(record))
    with pytest.raises(DataError, match="no model part called") as caught:
        load_model(tmp_path)
    assert caught.value.code == "damaged_result"
    assert "wave" not in sys.modules


def test_a_new_process_imports_only_the_models_that_it_loads(tmp_path):
    save_model(estimate(simulate_panel(0, 60, 4), EmSettings(factors=1)).model, tmp_path)
    script = (
        "import pathlib, sys; from nowcast.store.models import load_model;"
        "load_model(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    )
    imported = set(result.stdout.split())
    assert "nowcast.models.factor" in imported
    assert not imported & {"nowcast.models.bayesian", "nowcast.models.combined", "nowcast.models.drifting"}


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
