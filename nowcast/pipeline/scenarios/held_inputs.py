"""The other inputs that a formula needs before an assumed value can reach the model, held at their forecasts."""

from collections.abc import Mapping
from functools import partial
from itertools import count

from nowcast.analysis.news.input_forecasts import InputForecasts, expected_values, input_months
from nowcast.data.published import Published, PublishedSeries
from nowcast.models.base import Model


def held_inputs(
    model: Model, baseline: Published, scenario: Published, ends: Mapping[str, int]
) -> dict[str, dict[int, float]]:
    """Return the values to add, by series and month. `ends` are each assumed series' last assumed month.

    The forecasts are the baseline's, which the release calendar shows, so they do not react to the assumptions.
    """
    if not (wanted := _wanted(baseline, scenario, ends)):
        return {}
    panel = baseline.panel
    longer = panel.between(panel.start, max(int(panel.months[-1]), wanted[-1][1]))
    expectation = partial(expected_values, model.adapt(panel).condition(longer))
    forecasts, paths = InputForecasts(baseline, expectation), dict[str, dict[int, float]]()
    for name, month in wanted:
        value = forecasts.of(name, month, expectation(name, [month])[0])
        if month not in scenario.every[name].months:
            for source in value.usual_effects:
                paths.setdefault(source, {}).update(value.paths[source])
    held = {
        source: _continued(path, PublishedSeries.of(scenario, source).known) for source, path in paths.items()
    }
    return {source: path for source, path in held.items() if path}


def _wanted(baseline: Published, scenario: Published, ends: Mapping[str, int]) -> list[tuple[str, int]]:
    """Return the derived values that lead up to the first use of each last assumed value, in the order of time."""
    derived = [name for name in baseline.selection.formulas if name in baseline.panel.names]
    last: dict[str, int] = {}
    for source, end in ends.items():
        users = [name for name in derived if source in baseline.selection.derived.published(name)]
        first_uses = {
            name: _first_use(baseline, name, source, end) for name in users if name not in scenario.series
        }
        for name in first_uses:
            last[name] = max(
                last.get(name, 0),
                PublishedSeries.of(baseline, name).series.period_end(min(first_uses.values())),
            )
    cells = [
        (name, month)
        for name in derived
        if name in last
        for month in PublishedSeries.of(baseline, name).future_months(last[name])
    ]
    is_complete = all(month in scenario.every[name].months for name, month in cells)
    return [] if is_complete else sorted(cells, key=lambda cell: cell[1])


def _first_use(published: Published, name: str, source: str, month: int) -> int:
    """Return the first month, from this one on, in which a derived series uses an input's value for this one."""
    return next(later for later in count(month) if input_months(published, name, later)[source] >= month)


def _continued(path: Mapping[int, float], known: Mapping[int, float]) -> dict[int, float]:
    """Return the part of a forecast path that follows the known values. After an assumed one, its changes go on."""
    last = max(known)
    later = {month: level for month, level in path.items() if month > last}
    if last not in path:
        return later
    if min(known.values()) > 0 and path[last] > 0:
        return {month: level * known[last] / path[last] for month, level in later.items()}
    return {month: level + known[last] - path[last] for month, level in later.items()}
