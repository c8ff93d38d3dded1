"""Where runs execute: in local processes, or on a Dask cluster. Each yields outcomes as they arrive."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from wdrl_gym import InputError
from wdrl_gym.errors import require_extra

Job = TypeVar("Job")
# The job, and what it returned or the text of what went wrong.
Outcomes = Iterator[tuple[Job, Any]]


def _attempt(work: Callable[[Job], Any], job: Job) -> Any:
    try:
        return work(job)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _serve(work: Callable[[Job], Any], job: Job, pipe: Connection) -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    threading.Thread(target=follow_parent, daemon=True).start()
    pipe.send(_attempt(work, job))


def on_processes(work: Callable[[Job], Any], jobs: Sequence[Job], workers: int) -> Outcomes[Job]:
    """A process for each job. A pool would lose all its jobs when one worker dies."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                (receiver, sender), job = context.Pipe(duplex=False), waiting.popleft()
                process = context.Process(target=_serve, args=(work, job, sender), daemon=True)
                process.start()
                sender.close()
                running[receiver] = job, process
            finished: list[Any] = wait(list(running))
            for ready in finished:
                job, process = running.pop(ready)
                try:
                    outcome = ready.recv()
                except (EOFError, OSError):
                    outcome = None
                process.join()
                yield job, outcome or f"The worker was lost, with exit code {process.exitcode}."
    finally:
        for _, process in running.values():
            process.terminate()


def on_cluster(work: Callable[[Job], Any], jobs: Sequence[Job], scheduler: str) -> Outcomes[Job]:
    """The scheduler gives a lost worker's jobs to the others. Each worker needs wdrl-gym installed."""
    require_extra("distributed", "cluster")
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address.") from error
    with client:
        futures = {client.submit(_attempt, work, job, pure=False): job for job in jobs}
        for future in dask.as_completed(futures, loop=client.loop):
            yield futures[future], _attempt(lambda done: done.result(), future)
