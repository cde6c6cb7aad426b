"""The conditions that numerical work runs under."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from nowcast.estimators import estimator_module
from nowcast.models.estimate import Progress
from nowcast.statespace import compile_kernels, is_compiled


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, on which small matrices run faster."""
    with threadpool_limits(limits=1, user_api="blas"):
        yield


def ensure_compiled(progress: Progress | None = None, estimator: str | None = None) -> None:
    """Compile the kernels, or load them from their cache, before anything is timed.

    An estimator with kernels of its own has a function `warm_up` in its module.
    """
    module = estimator_module(estimator) if estimator else None
    if progress and not is_compiled():
        progress("Compiling the numerical kernels. This happens once.")
    compile_kernels()
    if warm_up := getattr(module, "warm_up", None):
        warm_up()
