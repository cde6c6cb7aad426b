"""Two solvers of each series' min l'Gl / 2 - b'l + penalty sum|l|, with the loadings that are not `free` at zero.

`gram` is (series, factors, factors), `target` and `free` are (series, factors), and `penalties` is (series,).
"""

import numpy as np

from nowcast.arrays import Booleans, Floats

MAX_SWEEPS = 200
ADMM_PASSES = 99
ADMM_TOLERANCE = 1e-4


def coordinate_descent(
    gram: Floats, target: Floats, free: Booleans, penalties: Floats, start: Floats
) -> Floats:
    """Return the minimum itself."""
    gram, loadings = gram.transpose(1, 2, 0).copy(), start.T.copy()
    limits = np.where(free.T, penalties, np.inf)
    for _ in range(MAX_SWEEPS):
        before = loadings.copy()
        for factor, (row, limit) in enumerate(zip(gram, limits, strict=True)):
            loadings[factor] = 0
            pull = target[:, factor] - np.einsum("fs,fs->s", row, loadings)
            loadings[factor] = (pull - np.clip(pull, -limit, limit)) / row[factor]
        if abs(loadings - before).max() < 1e-10:
            break
    return loadings.T.copy()


def truncated_admm(gram: Floats, target: Floats, free: Booleans, penalties: Floats) -> Floats:
    """Return ADMM's iterate from zero with a unit step, stopped where sparseDFM stops it.

    That is well short of the minimum. A loading leaves zero only after penalty / |l| passes, so small loadings
    are dropped while large ones are hardly shrunk: it acts as a hard threshold at penalty / passes.
    """
    inverse = np.linalg.inv(gram * free[:, :, None] * free[:, None, :] + np.eye(free.shape[1]))
    inverse, target = inverse.transpose(1, 2, 0).copy(), (target * free).T.copy()
    previous = sparse = dual = np.zeros_like(target)
    for _ in range(ADMM_PASSES):
        dense = np.einsum("ijs,js->is", inverse, target + sparse - dual)
        total = dense + dual
        dual = np.minimum(np.maximum(total, -penalties), penalties)
        sparse = total - dual
        if np.linalg.norm(dense - previous) < ADMM_TOLERANCE:
            break
        previous = dense
    return sparse.T.copy()
