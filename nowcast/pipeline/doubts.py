"""All that `fit`, `news` and `run` warn of in the data, and in the fit that they apply to them."""

from pathlib import Path

import pandas as pd

from nowcast.analysis.cautions import cautions
from nowcast.checks.forms import form_findings
from nowcast.checks.panel_checks import findings, misread_series
from nowcast.data.dataset import Reading
from nowcast.data.panel import Panel
from nowcast.errors import DataError
from nowcast.estimators.running import one_thread
from nowcast.spec.spec import Spec
from nowcast.store.folders import read_table


def doubts(
    spec: Spec, reading: Reading, fitted: pd.DataFrame | Path, previous: Panel | None = None
) -> list[str]:
    """`fitted` is the table `panel` of a fit, or the folder of a saved one."""
    forms = form_findings(spec, reading)
    found = [finding.message for finding in findings(reading.panel, previous, forms=forms)]
    try:
        table = read_table(fitted / "panel.parquet") if isinstance(fitted, Path) else fitted
    except DataError as error:  # the model itself is whole, so the job goes on
        return [*found, f"The saved fit could not be checked: {error}"]
    with one_thread():
        return found + cautions(spec.model, reading.panel, table, misread_series(forms))
