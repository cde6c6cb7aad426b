"""Signed bars in text."""

import math
import sys
from collections.abc import Sequence

from rich.text import Text

WIDTH = 24


def signed_bars(values: Sequence[float], estimated: Sequence[bool] | None = None) -> list[Text]:
    """Return a bar for each value, on one scale, left or right of one axis. Estimated values are shaded."""
    unicode = (getattr(sys.stdout, "encoding", None) or "utf").lower().startswith("utf")
    solid, shaded, axis = "█░│" if unicode else "#:|"
    sizes = [value if math.isfinite(value) else 0.0 for value in values]
    low, high = min([0.0, *sizes]), max([0.0, *sizes])
    scale = WIDTH / (high - low) if high - low > 1e-9 else 0.0
    left = round(-low * scale)
    bars = []
    for size, light in zip(sizes, estimated or [False] * len(sizes), strict=True):
        bar = (shaded if light else solid) * round(abs(size) * scale)
        below, above = (bar, "") if size < 0 else ("", bar)
        bars.append(Text.assemble((below.rjust(left), "red"), (axis, "dim"), (above, "blue")))
    return bars
