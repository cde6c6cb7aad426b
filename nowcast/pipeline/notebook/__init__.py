"""Results that show themselves. `texts.py` and `charts.py` say how, and are imported when first needed."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown:
    def _repr_html_(self) -> str:
        """Return what the command prints, with its warnings."""
        from nowcast.pipeline.notebook.texts import as_html

        return as_html(self)

    def plot(self) -> "Figure":
        """Return the result's main chart, as a matplotlib figure."""
        from nowcast.pipeline.notebook.charts import as_figure

        return as_figure(self)
