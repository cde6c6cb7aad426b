"""Where the checkout and the test data are. The data's specs and the R packages' results lie beside them."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("NOWCAST_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
SPECS = DATA.parent / "specs"
R_RESULTS = DATA.parent / "reference" / "r_peers"
