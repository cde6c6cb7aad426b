#!/bin/sh
# build.sh SOURCE PREFIX: install nowcast and X-13 in a new environment, with the kernels and font list ready.
set -eu
source=$1 prefix=$2
python3 -m venv "$prefix"
"$prefix/bin/python" -m pip install --quiet --no-cache-dir --disable-pip-version-check "${source}[seasonal]"
MPLCONFIGDIR="$prefix/cache/matplotlib" "$prefix/bin/python" -I -c "import matplotlib.font_manager"
# Compiling runs the kernels, so the image gets the instruction sets of the machine that builds it, and those below.
for level in $(sh "$source/docker/levels.sh"); do
    NUMBA_CPU_NAME=$level NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR="$prefix/cache/$level" "$prefix/bin/python" -I -c "
from nowcast.estimators.running import ensure_compiled
from nowcast.spec.model.estimators import ESTIMATORS
for name in ESTIMATORS:
    ensure_compiled(estimator=name)"
done
install -m 755 "$source/docker/entrypoint.sh" "$prefix/bin/entrypoint"
install -m 644 "$source/docker/levels.sh" "$prefix/bin/levels.sh"
chmod -R a+rX "$prefix"
