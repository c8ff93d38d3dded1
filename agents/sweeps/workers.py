"""Where runs execute: in local processes, or on a Dask cluster. Each yields outcomes as they arrive."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from wdrl_gym import InputError
from wdrl_gym.errors import require_extra

POLL_SECONDS = 2
GUARD = 'Workers import the main module, so a script must start its runs under `if __name__ == "__main__":`.'

Job = TypeVar("Job")
# The job, and what it returned or the text of what went wrong.
Outcomes = Iterator[tuple[Job, Any]]


@cache
def _show_once(text: str) -> None:
    print(text, file=sys.stderr)


def _attempt(work: Callable[[Job], Any], job: Job) -> Any:
    try:
        return work(job)
    except Exception as error:
        if not isinstance(error, InputError):
            _show_once(traceback.format_exc())
        return f"{type(error).__name__}: {error}"


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Each run has one core, also for a library that it imports later.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    threading.Thread(target=follow_parent, daemon=True).start()
    os.dup2(2, 1)  # What a learner prints must not mix with a report.
    pipe.send(None)  # It has started.
    with suppress(EOFError):
        while True:
            pipe.send(_attempt(work, pipe.recv()))


def on_processes(work: Callable[[Job], Any], jobs: Sequence[Job], workers: int) -> Outcomes[Job]:
    """Each process takes one job after another, and is replaced if it dies. A pool would then lose all its jobs."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    processes: dict[Any, Any] = {}  # by the pipe that leads to each
    running: dict[Any, Job] = {}
    started = set()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe = next((pipe for pipe in processes if pipe not in running), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    (process := context.Process(target=_serve, args=(work, far_end), daemon=True)).start()
                    processes[pipe] = process
                    far_end.close()
                running[pipe] = waiting.popleft()
                with suppress(OSError):  # A dead worker is noticed below.
                    pipe.send(running[pipe])
            finished: list[Any] = wait(list(running))
            for pipe in finished:
                try:
                    outcome = pipe.recv()
                    if pipe not in started:
                        started.add(pipe)
                        continue
                except (EOFError, OSError):
                    lost = processes.pop(pipe)
                    lost.join()
                    outcome = f"The worker was lost, with exit code {lost.exitcode}."
                    if lost.exitcode == 1 and pipe not in started:
                        raise InputError(f"A worker could not start. {GUARD}") from None
                yield running.pop(pipe), outcome
    finally:
        for process in processes.values():
            process.terminate()


def on_cluster(work: Callable[[Job], Any], jobs: Sequence[Job], scheduler: str) -> Outcomes[Job]:
    """The scheduler gives a lost worker's jobs to the others. It and each worker need wdrl-gym installed."""
    require_extra("distributed", "cluster")
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address.") from error
    with client, client.as_current():
        futures = {client.submit(_attempt, work, job, pure=False): job for job in jobs}
        is_deserted = False
        while futures:
            with suppress(TimeoutError):
                dask.wait(list(futures), timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in futures if future.done()]:
                yield futures.pop(future), _attempt(lambda done: done.result(), future)
            was_deserted, is_deserted = is_deserted, bool(futures) and not client.nthreads()
            if is_deserted and not was_deserted:
                logging.getLogger("wdrl_gym").warning(
                    f"The scheduler at {scheduler} has no worker, and {len(futures)} run(s) wait for one. Start a "
                    "worker, or stop with Ctrl-C: the same command resumes from here."
                )
