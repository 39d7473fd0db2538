"""Worker processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait

from global_ctl.errors import InputError


@contextmanager
def workers(jobs: int, tasks: int) -> Iterator[Executor | None]:
    """A pool of `jobs` processes, or one for each core if that is 0. None if one would do.

    The workers end with the block, even in mid-task, and also if this process is killed.
    """
    count = min(jobs or _cores(), tasks)
    if count <= 1:
        yield None
        return
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(count, context, _end_with, (watched,)) as pool:
        try:
            yield pool
        except BaseException as error:
            held.close()
            if isinstance(error, BrokenExecutor):
                raise InputError("a worker was killed; if for memory, give fewer --jobs") from None
            raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with(pipe: Connection) -> None:
    def watch() -> None:
        wait([pipe])
        os._exit(1)

    # Ctrl-C reaches every process of the terminal, and is for the parent to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
