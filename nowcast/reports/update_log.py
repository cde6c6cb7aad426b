"""Every update of an estimate, by date and release."""

from typing import Any

import numpy as np
import pandas as pd

from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import NewsPath, change_key
from nowcast.reports.text import Number, Phrase, Text, joined, plain
from nowcast.reports.view import records

_KEYS = ["target", "period", "date"]
_DETAILS = ["kind", "series", "group", "observed_period", "expected", "actual", "impact"]


def update_log(view: HistoryView) -> pd.DataFrame:
    """Return the updates of the lead estimate and of its neighbours, each oldest first."""
    logs = []
    for path in view.first_targets_paths:
        log = path_log(path)
        logs.append(
            log.assign(inputs=[plain(input_split(path, row)) for row in records(log)]).drop(columns="step")
        )
    return pd.concat(logs, ignore_index=True) if logs else pd.DataFrame()


def input_split(path: NewsPath, change: Any) -> Text:
    """Say how the impact of a derived series' value splits among its inputs."""
    view, shares = path.view, path.input_shares.get(change_key(change), [])
    impacts: dict[str, float] = {}
    for share in shares:
        impacts[share.input] = impacts.get(share.input, 0) + share.impact
    if len(impacts) == 1:
        return f"from {view.label(shares[0].input)}"
    places = view.impact_places(path.target)
    return joined(
        (Phrase("{} {}", view.label(name), Number(impact, places, True)) for name, impact in impacts.items()),
        ", ",
    )


def path_log(path: NewsPath) -> pd.DataFrame:
    """Return a row for each release, large revision, re-estimation and change of judgement along a path.

    A series' smaller revisions in one update share a row, with no `observed_period`. An update's impacts add up to
    its move, which ends at `estimate`.
    """
    changes = path.changes().astype({"kind": str, "series": str, "group": str, "observed_period": str})
    is_itemised = path.is_itemised(changes)
    keys = ["step", "kind", "series", "group"]
    tables = [changes[is_itemised], changes[~is_itemised].groupby(keys, as_index=False)[["impact"]].sum()]
    for kind, moves in (("reestimation", path.reestimation), ("judgement", path.judgement)):
        steps = np.flatnonzero(moves)
        tables.append(pd.DataFrame({"step": steps, "kind": kind, "impact": moves[steps]}))
    log = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    blanks = dict.fromkeys(("series", "group", "observed_period"), "")
    log = log.reindex(columns=["step", *_DETAILS]).astype(dict.fromkeys(blanks, object)).fillna(blanks)
    log = log.iloc[np.lexsort((-log["impact"].abs(), log["series"] == "", log["step"]))]
    ends = log["step"].to_numpy(int) + 1
    log = log.assign(
        target=path.target,
        period=path.period,
        date=[str(path.days[end]) for end in ends],
        estimate=np.array(path.values)[ends],
    )
    return log[[*_KEYS, *_DETAILS, "estimate", "step"]].reset_index(drop=True)
