"""Rewrite the output shown in the README, the guides and the notebook, and the picture of the page.

Arguments go to pytest, so `python -m tests.guides.refresh -k tutorial` rewrites one page.
"""

import os
import sys
from pathlib import Path

import pytest

if __name__ == "__main__":
    os.environ["NOWCAST_REFRESH_MANUAL"] = "1"
    sys.exit(pytest.main([str(Path(__file__).parent), "-m", "slow", *sys.argv[1:]]))
