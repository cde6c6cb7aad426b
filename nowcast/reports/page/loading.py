"""Loading matplotlib where there may be no home folder."""

import logging
import os
import sys
from importlib import import_module
from pathlib import Path


def load_matplotlib(output: Path) -> None:
    """Import it quietly. Without a home to write to, its list of fonts is kept in `output`."""
    if "matplotlib" in sys.modules:
        return
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    homeless = "MPLCONFIGDIR" not in os.environ and not os.access(os.environ.get("HOME", "~"), os.W_OK)
    if homeless and os.name != "nt":
        os.environ["MPLCONFIGDIR"] = str(output / ".matplotlib")
    import_module("matplotlib.font_manager")
