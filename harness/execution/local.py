"""How a task runs on one machine, for a local sweep and for a Dask worker alike.

A thread hands each task to a child process. A thread could not be stopped, and would hold the GIL
against Dask's heartbeat.
"""

import fcntl
import os
import pickle
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from harness.execution.tasks import Done, Executor, Finished, Task
from parties.errors import PartyError, WorkerDied
from parties.process.pool import Pool
from parties.process.resources import available_cores

_POLL_S = 0.05
_IDLE_S = 60.0
"""A child ends after so long without a task, in case whoever sent the tasks was killed."""


class Runners:
    """Children that last from task to task: as many as there are threads in `run` at once."""

    def __init__(self, worker: str) -> None:
        self._worker = worker
        self._idle: dict[Pool, threading.Timer] = {}
        self._change = threading.Condition()
        self._running = 0
        self._closed = False

    def run(self, packed: bytes, metered: bool, cancelled: Callable[[], bool] = bool) -> Done:
        def unwanted() -> bool:
            return self._closed or cancelled()

        with self._change:
            self._running += 1
        try:
            with _turn(metered, unwanted):
                try:
                    result = self._attempt(packed, unwanted)
                except WorkerDied:
                    result = self._attempt(packed, unwanted)
            return Done(self._worker, socket.gethostname(), result)
        except Exception as error:
            return Done(self._worker, socket.gethostname(), error=error)
        finally:
            with self._change:
                self._running -= 1
                self._change.notify_all()

    def close(self) -> None:
        """Returns once every child has ended."""
        with self._change:
            self._closed = True
            self._change.wait_for(lambda: not self._running)
            for pool in list(self._idle):
                self._retire(pool)

    def _attempt(self, packed: bytes, unwanted: Callable[[], bool]) -> bytes:
        _stop_if(unwanted)
        pool, ended = self._take(), threading.Event()

        def watch() -> None:
            while not ended.wait(_POLL_S):
                if unwanted():
                    pool.kill()

        threading.Thread(target=watch, daemon=True).start()
        try:
            return pool.map(_call, [packed])[0]
        finally:
            ended.set()
            if pool.pids:
                self._rest(pool)

    def _take(self) -> Pool:
        with self._change:
            if self._idle:
                pool, timer = self._idle.popitem()
                timer.cancel()
                return pool
        return Pool(1)

    def _rest(self, pool: Pool) -> None:
        with self._change:
            self._idle[pool] = timer = threading.Timer(_IDLE_S, self._retire, [pool])
            timer.daemon = True
            timer.start()

    def _retire(self, pool: Pool) -> None:
        with self._change:
            if timer := self._idle.pop(pool, None):
                timer.cancel()
                pool.close()


class Local(Executor):
    """On so many processes of this machine, or one for each core."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or available_cores()

    def share(self, tasks: int) -> int:
        return max(1, self._workers // max(1, tasks))

    def each(self, tasks: Sequence[Task]) -> Finished:
        runners = Runners("local")

        def run(task: Task) -> Done:
            return runners.run(task.packed(), task.metered)

        threads = ThreadPoolExecutor(self._workers)
        try:
            futures = {threads.submit(run, task): index for index, task in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            runners.close()

    def map(
        self, function: Callable[[Any], Any], arguments: Sequence[Any], on_done: Callable[[], None]
    ) -> list[Any]:
        """It takes no turn on the machine: in a sweep's job, the job already holds one."""
        with Pool(min(self._workers, len(arguments))) as pool:
            return pool.map(function, arguments, on_done)


def _call(packed: bytes) -> bytes:
    function, argument = pickle.loads(packed)
    return pickle.dumps(function(argument), protocol=5)


def _stop_if(unwanted: Callable[[], bool]) -> None:
    if unwanted():
        raise PartyError("The task was cancelled.")


@contextmanager
def _turn(metered: bool, unwanted: Callable[[], bool]) -> Iterator[None]:
    """Tasks share this machine, but a metered one waits for the others to end and holds them off.

    File locks bind every thread and worker of this user, and the system frees a dead one's.
    """

    def lock(name: str, mode: int, held: ExitStack) -> None:
        path = os.path.join(tempfile.gettempdir(), f"cryptorec-{os.getuid()}-{name}.lock")
        file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        held.callback(os.close, file)
        while True:
            with suppress(BlockingIOError):
                return fcntl.flock(file, mode | fcntl.LOCK_NB)
            _stop_if(unwanted)
            time.sleep(_POLL_S)

    with ExitStack() as cores:
        # Whoever waits for the cores holds the queue, so that short tasks cannot starve her.
        with ExitStack() as queue:
            lock("queue", fcntl.LOCK_EX, queue)
            lock("cores", fcntl.LOCK_EX if metered else fcntl.LOCK_SH, cores)
        yield
