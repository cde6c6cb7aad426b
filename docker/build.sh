#!/bin/sh
# build.sh SOURCE PREFIX: install nowcast in a new environment, with its kernels and font list ready.
set -eu
source=$1 prefix=$2
python3 -m venv "$prefix"
"$prefix/bin/python" -m pip install --quiet --no-cache-dir --disable-pip-version-check "${source}[sdmx]"
NUMBA_CACHE_DIR="$prefix/cache/numba" MPLCONFIGDIR="$prefix/cache/matplotlib" "$prefix/bin/python" -I -c "
import matplotlib.font_manager
from nowcast.estimators.running import ensure_compiled
from nowcast.spec.schema import spec_schema
for settings in spec_schema()['\$defs'].values():
    ensure_compiled(estimator=settings.get('properties', {}).get('estimator', {}).get('const'))"
install -m 755 "$source/docker/entrypoint.sh" "$prefix/bin/entrypoint"
chmod -R a+rX "$prefix"
