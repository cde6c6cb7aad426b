"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import logging
import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from nowcast.backtesting.tasks import Done, Task, run_task
from nowcast.errors import EstimationError, NowcastError, SpecError
from nowcast.estimators.common.workers import process_pool
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.version import __version__

log = logging.getLogger(__name__)

CONNECT_SECONDS = 15
MIN_CLUSTER_TASKS = 16  # sent at once, so that workers who join later have work

_RESUME = "The same command resumes where this one stopped."


@dataclass(frozen=True)
class Runner:
    submit: Callable[[Task], "Future[Done]"]
    capacity: int  # tasks in flight, each holding its panels in memory


def open_runner(jobs: int, scheduler: str | None) -> AbstractContextManager[Runner]:
    if scheduler is not None and jobs != 1:
        raise SpecError("--jobs and --scheduler both say where to run.\nGive one of them.")
    if jobs < 1 and jobs != -1:
        raise SpecError(
            f"--jobs: {jobs} is not a number of processes.\nGive 1 or more, or -1 for every core."
        )
    if scheduler is not None:
        return _on_cluster(scheduler)
    return _in_process() if jobs == 1 else _on_cores(jobs)


@contextmanager
def _in_process() -> Iterator[Runner]:
    def submit(task: Task) -> "Future[Done]":
        future: Future[Done] = Future()
        future.set_result(run_task(task))
        return future

    ensure_compiled()
    with one_thread():
        yield Runner(submit, 1)


@contextmanager
def _on_cores(jobs: int) -> Iterator[Runner]:
    from joblib import cpu_count

    ensure_compiled()  # once, for the workers to load
    workers = cpu_count() if jobs == -1 else min(jobs, os.cpu_count() or jobs)
    try:
        with process_pool(workers) as pool:
            yield Runner(
                lambda task: pool.submit(_run_elsewhere, __version__, pickle.dumps(task)), workers + 1
            )
    except BrokenExecutor:
        raise EstimationError(
            f"a worker process was killed, perhaps for lack of memory.\nLower --jobs. {_RESUME}"
        ) from None


@contextmanager
def _on_cluster(address: str) -> Iterator[Runner]:
    """The scheduler hands a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise SpecError(
            "--scheduler needs Dask, which is not installed.\n"
            'Install the extra "cluster": pip install ".[cluster]" in the source folder.'
        ) from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecError(
            f"--scheduler {address}: cannot connect ({error}).\n"
            "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    lost = (distributed.KilledWorker, distributed.comm.CommClosedError, distributed.client.ClosedClientError)
    with _without_tracebacks(), client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the data travel with the tasks by design
        threads = sum(client.nthreads().values())
        if not threads:
            log.warning(f"The scheduler at {address} has no workers. The backtest waits for one.")
        executor = client.get_executor(pure=False)
        try:
            yield Runner(
                lambda task: executor.submit(_run_elsewhere, __version__, pickle.dumps(task)),
                max(2 * threads, MIN_CLUSTER_TASKS),
            )
        except (*lost, CancelledError, ImportError) as error:
            raise EstimationError(
                f"--scheduler {address}: the cluster did not finish a task ({error!r}).\n"
                f"Check that it is running, with enough memory and with nowcast {__version__} installed on the "
                f"scheduler and each worker. {_RESUME}"
            ) from None


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs them when it loses the scheduler, which gets a message of ours."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def _run_elsewhere(version: str, task: bytes) -> Done:
    if version != __version__:
        raise NowcastError(
            f"a worker has nowcast {__version__}, and this machine {version}.\nInstall the same version on all."
        )
    ensure_compiled()
    threadpool_limits(limits=1, user_api="blas")  # never lifted, as another thread may be running a task
    return run_task(pickle.loads(task))
