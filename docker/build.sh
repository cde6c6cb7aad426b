#!/bin/sh
# build.sh SOURCE PREFIX: install nowcast in a new environment, with its kernels and font list ready.
set -eu
source=$1 prefix=$2
python3 -m venv "$prefix"
"$prefix/bin/python" -m pip install --quiet --no-cache-dir --disable-pip-version-check "$source"
NUMBA_CACHE_DIR="$prefix/cache/numba" MPLCONFIGDIR="$prefix/cache/matplotlib" "$prefix/bin/python" -I -c "
import matplotlib.font_manager
import pkgutil
from nowcast import estimators
from nowcast.pipeline.estimation import ensure_compiled
for module in pkgutil.iter_modules(estimators.__path__):
    ensure_compiled(estimator=module.name)"
install -m 755 "$source/docker/entrypoint.sh" "$prefix/bin/entrypoint"
chmod -R a+rX "$prefix"
