"""Holding a fit's parameters fixed: which fit to hold, and what it says of other data than its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from nowcast.analysis.judgement import with_judgement_news
from nowcast.analysis.news.annotations import with_relations
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.news.inputs import with_inputs
from nowcast.analysis.news.units import converted
from nowcast.analysis.tables import answers, factor_table, panel_table
from nowcast.data.dataset import Dataset
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.errors import DataError, Message, SpecError
from nowcast.estimators.running import ensure_compiled
from nowcast.models.base import Model, explained_failures
from nowcast.models.estimate import Progress
from nowcast.pipeline.fit import FitResult, fit_panel
from nowcast.seasonal.factors import adjusted
from nowcast.spec.spec import Spec
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedFit

ModelLike = FitResult | str | Path

# What a fit, `news` and a run each store of their estimate. Only some models have `components` or `members`.
ESTIMATE_TABLES = (
    "nowcasts",
    "outlook",
    "contributions",
    "components",
    "subtotals",
    "members",
    "panel",
    "factors",
)


@dataclass(frozen=True, eq=False)
class HeldFit:
    fit: SavedFit
    origin: str  # in words, for the report
    warnings: tuple[Message, ...]


def hold_fit(
    dataset: Dataset, panel: Panel, inputs: dict[str, str], given: ModelLike | None, progress: Progress | None
) -> HeldFit:
    """Return the fit given, else the spec's newest saved fit no later than `panel`, else a new fit to it."""
    spec = dataset.spec
    ensure_compiled(progress)
    if given is None:
        for saved in OutputFolder(spec.output_folder).fits(spec, panel.as_of):
            if saved.suits(spec, panel):
                return _held_from_folder(saved, spec, panel)
        result = fit_panel(dataset, panel, inputs, progress)
        return HeldFit(result.stored(), f"a new fit as of {panel.as_of}, not saved", result.warnings)
    if isinstance(given, FitResult):
        held = HeldFit(given.stored(), f"the given fit as of {given.as_of}", given.warnings)
    elif isinstance(given, str | Path):
        held = _held_from_folder(SavedFit.read(Path(given).absolute()), spec, panel)
    else:
        raise SpecError(
            f"model: expected a fit or its folder, not this {type(given).__name__}.\nPass what `fit` gave.",
            code="invalid_argument",
        )
    if fault := held.fit.model.mismatch(panel):
        raise SpecError(
            f"{held.fit.folder or 'model'}: this fit does not suit the spec, as {fault}.\n"
            "Use the spec that made it, or leave out --model.",
            code="model_mismatch",
        )
    return held


def newer_fit(spec: Spec, held: SavedFit, panel: Panel) -> SavedFit | None:
    """Return the newest saved fit that suits the panel, if it is later than the one held."""
    for saved in OutputFolder(spec.output_folder).fits(spec, panel.as_of):
        if saved.as_of <= held.as_of:
            break
        try:
            if saved.suits(spec, panel):
                return saved
        except DataError:  # it is only for comparison
            continue
    return None


@explained_failures()
def estimate_tables(fit: SavedFit, panel: Panel) -> dict[str, pd.DataFrame]:
    """Return the ESTIMATE_TABLES for this panel, with the fit's parameters."""
    adapted = fit.for_panel(panel).adapt(panel)
    conditional = adapted.condition(panel)
    cells = panel_table(conditional, stds=False)  # for some models every cell's variance is slow
    return answers(adapted, conditional) | {"panel": cells, "factors": factor_table(conditional)}


def own_estimate_tables(fit: SavedFit) -> dict[str, pd.DataFrame]:
    """Return the ESTIMATE_TABLES for the data that the fit was made on, which it already has."""
    return {name: fit.tables[name] for name in ESTIMATE_TABLES if name in fit.tables}


def decompose_news(
    fit: SavedFit,
    old: Panel,
    new: Panel,
    refit: Model | None = None,
    inputs: tuple[Mapping[str, Observations], Published] | None = None,
) -> dict[str, pd.DataFrame]:
    """Return the model's own news. `inputs` are the series as published, before and now, for formulas' inputs."""
    model, old = fit.for_panel(new), converted(old, fit.cells, new)
    tables = with_judgement_news(news_tables(model, old, new, refit))
    tables["news"] = with_relations(tables["news"], adjusted(new, model.seasonal_factors))
    return with_inputs(tables, *inputs, model, old) if inputs else tables


def _held_from_folder(fit: SavedFit, spec: Spec, panel: Panel) -> HeldFit:
    if fit.manifest.get("kind") != "fit":
        raise DataError(
            f"{fit.folder}: not a saved fit.\nGive a folder such as {spec.output_folder}/fit/DATE.",
            code="invalid_argument",
        )
    name, warnings = f"The saved fit as of {fit.as_of}", []
    if not fit.manifest["converged"]:
        warnings.append(Message(f"{name} did not converge.", "not_converged"))
    if fit.as_of > panel.as_of:
        warnings.append(Message(f"{name} was estimated on data later than {panel.as_of}.", "fit_looks_ahead"))
    # The spec that a run keeps beside its fit differs only in its paths.
    if not fit.is_of(spec) and not (fit.folder and fit.folder.resolve().parent == spec.folder.resolve()):
        warnings.append(Message(f"{name} was made with other settings than this spec's.", "other_settings"))
    return HeldFit(fit, f"the saved fit as of {fit.as_of}", tuple(warnings))
