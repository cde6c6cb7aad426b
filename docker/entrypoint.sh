#!/bin/sh
# numba and matplotlib pass over a cache that they cannot write to, so they get a copy of the image's.
# /dev/shm is writable even when the root file system is not.
set -eu
prefix=$(dirname "$(dirname "$0")")
if scratch=$(mktemp -d 2>/dev/null || mktemp -d -p /dev/shm); then
    cp -R "$prefix/cache/." "$scratch"
    export TMPDIR="$scratch" NUMBA_CACHE_DIR="$scratch/numba" MPLCONFIGDIR="$scratch/matplotlib"
fi
exec "$prefix/bin/nowcast" "$@"
