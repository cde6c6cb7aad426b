"""The tables of a fit."""

import numpy as np
import pandas as pd

from nowcast.analysis.components import component_tables
from nowcast.analysis.contributions import contribution_table
from nowcast.analysis.diagnostics import diagnostic_table
from nowcast.analysis.downweighted import downweighted_tables
from nowcast.analysis.failures import explained_failures
from nowcast.analysis.gaps import cell_estimates
from nowcast.analysis.nowcasts import tabulate_nowcasts
from nowcast.analysis.outlook import outlook_table
from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.data.panel import Panel
from nowcast.models.base import Conditional, Model
from nowcast.models.estimate import Estimate


@explained_failures()
def fit_tables(estimate: Estimate, panel: Panel) -> dict[str, pd.DataFrame]:
    adapted = estimate.model.adapt(panel)
    conditional = adapted.condition(panel)
    objective = np.array(estimate.objective or [estimate.loglikelihood])
    return {
        **answers(adapted, conditional),
        "panel": panel_table(conditional),
        "factors": factor_table(conditional),
        "parameters": estimate.model.parameter_table()
        if estimate.parameters is None
        else estimate.parameters,
        "diagnostics": diagnostic_table(conditional),
        "convergence": pd.DataFrame({"iteration": np.arange(len(objective)), "objective": objective}),
        **downweighted_tables(adapted.wild_values(), panel),
        **estimate.tables,
    }


@explained_failures()
def answer_tables(model: Model, panel: Panel) -> dict[str, pd.DataFrame]:
    """Return what a model says of the targets on any day's data: `nowcasts`, `outlook` and `contributions`."""
    adapted = model.adapt(panel)
    return answers(adapted, adapted.condition(panel))


def answers(adapted: Model, conditional: Conditional) -> dict[str, pd.DataFrame]:
    """Return the same, given the adapted model's conditional."""
    return {
        "nowcasts": tabulate_nowcasts(conditional),
        "outlook": outlook_table(adapted, conditional),
        "contributions": contribution_table(conditional, adapted.wild_values()),
        **component_tables(conditional),
    }


def panel_table(conditional: Conditional, stds: bool = True) -> pd.DataFrame:
    panel = conditional.panel
    columns, rows = np.nonzero(panel.period_ends.T)
    means, deviations = cell_estimates(conditional, stds)
    return pd.DataFrame(
        {
            "series": text_column(panel.names, columns),
            "period": text_column(*period_codes(panel, rows, columns)),
            "value": panel.levels[rows, columns],
            "transformed": panel.values[rows, columns],
            "common": conditional.common()[rows, columns],
            "estimate": means[rows, columns],
            **({"std": deviations[rows, columns]} if stds else {}),
        },
        copy=False,
    )


def factor_table(conditional: Conditional) -> pd.DataFrame:
    panel, (names, means, stds) = conditional.panel, conditional.factors()
    rows, columns = np.indices(means.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "period": text_column([panel.row_label(month) for month in panel.months], rows),
            "factor": text_column(names, columns),
            "mean": means.ravel(),
            "std": stds.ravel(),
        }
    )
