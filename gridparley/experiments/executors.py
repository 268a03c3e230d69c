"""Where a sweep's runs are done: on this machine's cores, or on a Dask cluster."""

import itertools
import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, TypeVar

from gridparley.base.errors import InputError, RunError
from gridparley.experiments.workers import Job, Workers
from gridparley.traces.progress import Reporter

CONNECT_S = 10
IDLE_S = 3.0

K = TypeVar("K")


class Executor(NamedTuple):
    """Runs jobs somewhere, and yields their answers as they come."""

    submit: Callable[[Job], Future[dict[str, Any]]]
    window: int  # how many jobs to keep submitted
    check: Callable[[], None] = lambda: None  # raises RunError if no answer can come any more

    def answers(self, jobs: Iterable[tuple[K, Job]]) -> Iterator[tuple[K, dict[str, Any]]]:
        """Each job's key and answer, as they come in."""
        waiting = iter(jobs)
        pending: dict[Future[dict[str, Any]], K] = {}
        while True:
            for key, job in itertools.islice(waiting, self.window - len(pending)):
                pending[self.submit(job)] = key
            if not pending:
                return
            finished = wait(pending, 0.5, FIRST_COMPLETED).done
            self.check()
            for future in finished:
                yield pending.pop(future), _answer(future)


def _answer(future: Future[dict[str, Any]]) -> dict[str, Any]:
    """A run's own failure is an answer. An exception means that no run can be done."""
    try:
        return future.result()
    except RunError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise RunError(
            f"a worker could not take a run ({cause}). A cluster needs this release of "
            "gridparley on its scheduler and on every worker"
        ) from None


def cores() -> int:
    """How many cores this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


@contextmanager
def on_this_machine(count: int) -> Iterator[Executor]:
    """An executor with worker processes of its own."""
    workers, threads = Workers(), ThreadPoolExecutor(count)
    try:
        yield Executor(lambda job: threads.submit(workers.run, job), 4 * count)
    finally:
        workers.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(address: str, report: Reporter) -> Iterator[Executor]:
    """An executor on a Dask cluster."""
    try:
        from distributed import Client
        from distributed.comm import CommClosedError, get_address_host_port
    except ImportError:
        raise InputError('--scheduler: needs Dask; pip install "gridparley[dask]"') from None
    try:
        get_address_host_port(address)  # Client would hang on a malformed one
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except OSError:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: write tcp://HOST:PORT ({error})") from None

    lost = RunError(f"lost the scheduler at {address}; the same command goes on from here")

    def check() -> None:
        if client.status != "running":
            raise lost

    def fetch(task: Any, future: Future[dict[str, Any]]) -> None:
        try:
            future.set_result(task.result())
        except Exception as error:  # a fetch may learn of the loss before the client does
            future.set_exception(lost if isinstance(error, CommClosedError) else error)

    def submit(job: Job) -> Future[dict[str, Any]]:
        check()
        # Not Dask's own executor, which logs a traceback for each job if the scheduler is lost.
        future: Future[dict[str, Any]] = Future()
        task = client.submit(run_on_dask_worker, tuple(job), pure=False)
        # A fetch may wait for ever once the scheduler is lost. In Dask's own thread for
        # callbacks, that would keep this process from ending.
        task.add_done_callback(
            lambda done: threading.Thread(target=fetch, args=(done, future), daemon=True).start()
        )
        return future

    with _muted("distributed.client", "distributed.batched"), client:
        threads = sum(client.nthreads().values())
        if not threads:
            report(f"{address} has no workers yet; waiting for one", True)
        yield Executor(submit, max(64, 2 * threads), check)


@contextmanager
def _muted(*loggers: str) -> Iterator[None]:
    """Dask logs tracebacks when its scheduler goes away. We say that in one line."""

    def never(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for logger in map(logging.getLogger, loggers):
            logger.addFilter(never)
            stack.callback(logger.removeFilter, never)
        yield


_dask_workers = Workers()
_idle_timer: threading.Timer | None = None


def run_on_dask_worker(job: tuple[Any, ...]) -> dict[str, Any]:
    """Each of Dask's threads gets a process, and so a core. Unused processes soon end."""
    global _idle_timer
    try:
        return _dask_workers.run(Job(*job))
    finally:
        if _idle_timer:
            _idle_timer.cancel()
        _idle_timer = timer = threading.Timer(IDLE_S, _dask_workers.release_idle)
        timer.daemon = True
        timer.start()
