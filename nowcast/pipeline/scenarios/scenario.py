"""The published data, as if some assumptions had come true."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.figures import Figures
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.errors import DataError, SpecError
from nowcast.models.base import Model
from nowcast.pipeline.scenarios.assumed import Step
from nowcast.pipeline.scenarios.assumptions import Assumption
from nowcast.pipeline.scenarios.planning import plan

_ITERATIONS = 20
_COLUMNS = {"series": "str", "period": "str", "value": "float64", "percent": "float64", "assumed": "bool"}


class Scenario:
    """Making one checks the assumptions, and needs no model. `complete` then fills the way to end points."""

    def __init__(self, baseline: Published, assumptions: Sequence[Assumption]) -> None:
        self.published, self.warnings = baseline, list[str]()
        self._steps: dict[str, list[Step]] = {}
        self._given: dict[str, dict[int, float]] = {}
        self._open: dict[str, list[Step]] = {}  # a model's series whose steps skip periods
        for name in baseline.every:  # inputs come before what is made of them
            if own := [one for one in assumptions if one.series == name]:
                figures = Figures.of(self.published, name)
                self._steps[name], warnings = plan(own, figures, baseline.panel)
                self.warnings += warnings
                self._take(figures, self._steps[name])

    def complete(self, model: Model) -> None:
        """Fill the periods before each end point with the path that the model finds likeliest, given them all."""
        if self._open:
            for name, path in _likeliest_paths(model, self.published, self._open).items():
                self._publish(name, path)
            self._open = {}
        for name, steps in self._steps.items():
            self._check_effect(name, steps[-1])

    def table(self) -> pd.DataFrame:
        """Return each figure that was assumed, or filled in, with its change on the one before."""
        records = []
        for name, given in self._given.items():
            figures, assumed = Figures.of(self.published, name), {step.month for step in self._steps[name]}
            known = figures.known
            for month, value in sorted(given.items()):
                level, before = (
                    figures.level(known, one) for one in (month, figures.preceding(known, month))
                )
                grows = not figures.series.holds_rates and min(known.values()) > 0 and before > 0
                percent = 100 * (level / before - 1) if grows else np.nan
                records.append((name, figures.series.period_label(month), value, percent, month in assumed))
        return pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS)

    def _take(self, figures: Figures, steps: list[Step]) -> None:
        name, known, path = figures.series.name, dict(figures.known), dict[int, float]()
        for position, step in enumerate(steps):
            before = max((month for month in known if month < step.month), default=None)
            if before is not None and before == max(known) and figures.series.following(before) < step.month:
                if name in self.published.selection.settings:
                    self._publish(name, path)
                    self._leave_open(name, steps[position:])
                    return
                path |= _even_path(figures, before, known[before], step)
                known |= path
            known[step.month] = path[step.month] = step.figure(figures, known)
        self._publish(name, path)

    def _leave_open(self, name: str, steps: list[Step]) -> None:
        """Publish the steps if they need no earlier period, as a rate or a plain level does not."""
        if all(step.kind == "level" for step in steps):
            path = {step.month: step.value for step in steps}
            if all(_is_seen(self._with(name, path).panel, name, month) for month in path):
                self._publish(name, path)
                return
        self._open[name] = steps

    def _with(self, name: str, path: Mapping[int, float]) -> Published:
        supposed = self.published.supposing({name: Figures.of(self.published, name).with_figures(path)})
        try:
            supposed.panel  # noqa: B018 (what cannot be worked out shows here)
        except DataError as error:
            cause = "\n".join(str(error).splitlines()[:-1])
            raise SpecError(
                f"{self._steps[name][0].source.place}: this cannot be published.\n{cause}\n"
                "Give the value in the units of its file, before any transform."
            ) from None
        return supposed

    def _publish(self, name: str, path: Mapping[int, float]) -> None:
        if path:
            self.published = self._with(name, path)
            self._given.setdefault(name, {}).update(path)

    def _check_effect(self, name: str, step: Step) -> None:
        """Refuse a last step that the model would never see."""
        published, panel = self.published, self.published.panel
        users = [one for one in panel.names if name in published.selection.derived.needed([one])]
        values = panel.values[max(panel.row(step.month), 0) :, [panel.names.index(one) for one in users]]
        if _is_seen(panel, name, step.month) or (users != [name] and not np.isnan(values).all()):
            return
        if name == users[0]:
            raise SpecError(
                f"{step.source.place}: cannot take its {panel.series[panel.names.index(name)].transform}.\n"
                "Assume the periods before it too."
            )
        inputs = published.selection.derived.published(users[0])
        late = [one for one in inputs if published.series[one].months.max(initial=0) < step.month] or inputs
        raise SpecError(
            f'{step.source.place}: this moves nothing, as "{users[0]}" also needs {", ".join(late)} for that period.\n'
            f"Assume that too, as in {late[0]}@{Figures.of(published, name).series.period_label(step.month)}=0%, "
            f"or assume {users[0]} itself."
        )


def _is_seen(panel: Panel, name: str, month: int) -> bool:
    inside = name in panel.names and 0 <= panel.row(month) < len(panel.values)
    return inside and not np.isnan(panel.values[panel.row(month), panel.names.index(name)])


def _even_path(figures: Figures, last: int, level: float, step: Step) -> dict[int, float]:
    """Return the periods before a step, for a series of which the model has no view. A change starts from `level`."""
    months = [month for month in figures.coming(step.month) if month > last]
    end = step.value if step.kind == "level" else level
    spaced = np.geomspace if min(level, end) > 0 else np.linspace
    return dict(zip(months[:-1], spaced(level, end, len(months) + 1)[1:].tolist(), strict=False))


def _likeliest_paths(
    model: Model, published: Published, plans: Mapping[str, list[Step]]
) -> dict[str, dict[int, float]]:
    """Return the figures along the mode of the transformed paths y ~ N(m, C), given the steps g(y) = 0.

    Each round solves it with g made linear: y = m + C G' (G C G')^-1 (G (y - m) - g(y)).
    """
    end = max(steps[-1].month for steps in plans.values())
    panel = published.panel.between(published.panel.start, max(end, int(published.panel.months[-1])))
    conditional = model.adapt(published.panel).condition(panel)
    panel, figures = conditional.panel, {name: Figures.of(published, name) for name in plans}
    if absent := [name for name in plans if name not in panel.names]:
        raise SpecError(f"{plans[absent[0]][0].source.place}: the fit lacks this series.\nFit again.")
    months = {
        name: np.arange(max(one.known) + one.series.span, plans[name][-1].month + 1, one.series.span).tolist()
        for name, one in figures.items()
    }
    histories = {name: history(panel, panel.names.index(name)) for name in plans}
    rows, columns = np.array(
        [(panel.row(one), panel.names.index(name)) for name in plans for one in months[name]]
    ).T

    def along(name: str, paths: Floats) -> dict[int, Floats]:
        own = columns == panel.names.index(name)
        found = dict(
            zip(months[name], histories[name].published_along(rows[own][0], paths[own]), strict=True)
        )
        return {month: found[month] for month in figures[name].coming(months[name][-1])}

    def gaps(paths: Floats) -> Floats:
        found = []
        for name, steps in plans.items():
            path = figures[name].known | along(name, paths)
            scale = max(map(abs, figures[name].known.values())) or 1
            found += [(path[one.month] - one.figure(figures[name], path)) / scale for one in steps]
        return np.array(found)

    mean, covariance = conditional.means(rows, columns), conditional.covariance(rows, columns)
    nudges, path = 1e-5 * np.sqrt(np.maximum(np.diag(covariance), 1e-12)), mean
    for _ in range(_ITERATIONS):
        gap = gaps(path[:, None])
        if not np.isfinite(gap).all():
            break
        if abs(gap).max() < 1e-12:
            return {
                name: {at: float(one[0]) for at, one in along(name, path[:, None]).items()} for name in plans
            }
        slopes = (gaps(path[:, None] + np.diag(nudges)) - gap) / nudges
        pull = np.linalg.lstsq(slopes @ covariance @ slopes.T, slopes @ (path - mean) - gap[:, 0])[0]
        path = mean + covariance @ slopes.T @ pull
    place = next(iter(plans.values()))[0].source.place
    raise SpecError(f"{place}: found no path to this value.\nAssume the periods before it too.")
