"""Finding the newest stored results."""

from pathlib import Path
from typing import Any

from nowcast.spec.spec import Spec
from nowcast.store.fits import fits_of, model_key
from nowcast.store.folders import read_manifest, saved_folders
from nowcast.store.runs import SavedRun, last_run


def newest_estimate(spec: Spec) -> tuple[SavedRun | None, Path | None]:
    """Return this spec's last run, or else its newest fit's folder: whichever saw later data."""
    run, folder = last_run(spec.output_folder), next(fits_of(spec), None)
    if run and run.manifest["model_key"] != model_key(spec) and not run.manifest["fell_back"]:
        run = None
    if run and not (folder and _age(read_manifest(folder)) > _age(run.manifest)):
        return run, None
    return None, folder


def newest_folder(parent: Path) -> Path | None:
    """Return the folder in `parent` that was made last."""
    return max(
        reversed(saved_folders(parent)), key=lambda folder: read_manifest(folder)["created"], default=None
    )


def _age(manifest: dict[str, Any]) -> tuple[str, str]:
    return manifest["as_of"], manifest["created"]
