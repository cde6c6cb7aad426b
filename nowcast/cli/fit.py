"""`nowcast fit`."""

from typing import Annotated

import typer

from nowcast.cli.options import AsOf, Json, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal
from nowcast.errors import EstimationError


def command(
    path: SpecPath,
    as_of: AsOf = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 3 if the fit does not converge.")] = False,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Estimate the model, nowcast the targets, and save the fit."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.fit import fit, fit_facts
        from nowcast.reports.terminal.fit import fit_report

        result = fit(spec, as_of, progress=terminal.progress)
        terminal.warn(result.warnings)
        folder = result.save()
        terminal.show(
            {"directory": folder, **fit_facts(result), "nowcasts": result.nowcasts},
            lambda: fit_report(result.estimate, result.tables, result.data, result.seconds, folder),
        )
        if strict and not result.converged:
            raise EstimationError(
                "the fit did not converge.\nRaise model.max_iterations, or use fewer factors."
            )
