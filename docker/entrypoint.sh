#!/bin/sh
# Run nowcast on the best of the image's kernels that this processor can run, or on those that NUMBA_CPU_NAME names.
set -eu
prefix=$(dirname "$(dirname "$0")")
for level in ${NUMBA_CPU_NAME:-} $(sh "$prefix/bin/levels.sh"); do
    if [ -d "$prefix/cache/$level" ]; then break; fi
done
export NUMBA_CPU_NAME="$level" NUMBA_CPU_FEATURES=""
# numba and matplotlib pass over a cache that they cannot write to, so they get a copy of the image's.
# /dev/shm is writable even when the root file system is not.
if scratch=$(mktemp -d 2>/dev/null || mktemp -d -p /dev/shm); then
    cp -R "$prefix/cache/$level" "$prefix/cache/matplotlib" "$scratch"
    export TMPDIR="$scratch" NUMBA_CACHE_DIR="$scratch/$level" MPLCONFIGDIR="$scratch/matplotlib"
fi
exec "$prefix/bin/nowcast" "$@"
