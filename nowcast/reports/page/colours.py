"""The colours that the charts and the page's tables share."""

import numpy as np

from nowcast.arrays import Floats, Integers

INK, GREY, GRID = "#1c2733", "#8793a0", "#e4e8ec"
BLUE, MID, PALE, ACCENT = "#1f4e79", "#9dbbd8", "#d9e5f1", "#c2571a"

# Neighbours differ in lightness as well as hue, so that stacked bars survive a grey print.
CATEGORIES = (
    "#1f4e79",
    "#e9a23b",
    "#2e8b74",
    "#9cc7e8",
    "#a8403a",
    "#c9cf74",
    "#6f5499",
    "#e7a9b4",
    "#8a6b45",
)
DASHES = ("-", "-", "--", "-", "-.", "-", ":", "-", "--")
OTHER, REESTIMATION = "#c5ccd3", "#3a3f45"

# From the most negative loading to the most positive. The middle one is for an exact zero.
SHADES = ("#b4500f", "#dd8a4e", "#f1bf99", "#fae6d5", "#ffffff", "#dde8f3", "#a9c5e0", "#6497c5", "#27598a")
BLANK = len(SHADES) // 2


def cause_colours(count: int, pooled: bool) -> list[str]:
    return [*CATEGORIES[: count - pooled], *[OTHER] * pooled]


def shade_width(loadings: Floats) -> float:
    """Return the round range of sizes that one shade covers. A few large loadings may lie beyond the last."""
    sizes = np.abs(loadings[np.nan_to_num(loadings) != 0])
    return float(f"{np.quantile(sizes, 0.95) / BLANK:.1g}") if sizes.size else 1.0


def shades(loadings: Floats) -> Integers:
    """Return each loading's place in SHADES."""
    values = np.nan_to_num(loadings)
    depth = np.minimum(np.ceil(np.abs(values) / shade_width(loadings)), BLANK)
    return (BLANK + np.sign(values) * depth).astype(int)
