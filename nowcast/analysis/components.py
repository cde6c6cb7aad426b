"""A target's nowcast by component, and how the contributions moved."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nowcast.analysis.nowcasts import unpublished_months
from nowcast.arrays import Integers
from nowcast.models.base import Conditional
from nowcast.spec.model.components import RESIDUAL

_KEYS = ["target", "period", "component"]


def component_tables(conditional: Conditional) -> dict[str, pd.DataFrame]:
    """Return `components`, for the targets' unpublished periods, if the model adds any up from parts."""
    panel = conditional.panel
    cells = [
        (panel.row(month), column)
        for column in map(panel.names.index, panel.targets)
        for month in unpublished_months(panel, column).tolist()
    ]
    rows, columns = np.array(cells, int).reshape(-1, 2).T
    table = _by_component(conditional, rows, [panel.names[column] for column in columns])
    return {} if table is None else {"components": table}


def component_news(
    stages: Iterable[Conditional], rows: Integers, targets: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Return `by_component`, from the old conditional, and those after each kind of news and after re-estimation."""
    paths = []
    for stage in stages:
        if (table := _by_component(stage, rows, targets)) is None:
            return {}
        paths.append(table.set_index(_KEYS)["contribution"])
    path = pd.concat(paths, axis=1, sort=False).fillna(0)
    old, *_, new = contributions = path.to_numpy().T
    steps = np.diff(contributions, axis=0)
    moves = dict(zip(("withdrawals", "revisions", "releases", "reestimation"), steps, strict=True))
    table = path.index.to_frame(index=False).assign(old=old, **moves, new=new, impact=steps[:3].sum(axis=0))
    return {"by_component": table}


def _by_component(conditional: Conditional, rows: Integers, targets: Sequence[str]) -> pd.DataFrame | None:
    panel, records = conditional.panel, []
    for target in dict.fromkeys(targets):
        column, own = panel.names.index(target), rows[[name == target for name in targets]]
        if (parts := conditional.breakdown(own, column)) is None:
            continue
        left = conditional.means(own, np.full(len(own), column)) - parts.contributions.sum(axis=1)
        for case, row in enumerate(own.tolist()):
            keys = target, panel.period_label(row, column)
            numbers = zip(
                parts.names, parts.growth[case], parts.weights[case], parts.contributions[case], strict=True
            )
            records += [(*keys, *one) for one in (*numbers, (RESIDUAL, np.nan, np.nan, left[case]))]
    return pd.DataFrame(records, columns=[*_KEYS, "growth", "weight", "contribution"]) if records else None
