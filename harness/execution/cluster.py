"""Send tasks to a Dask cluster. Its scheduler places them, and runs a lost worker's again."""

import asyncio
import logging
import re
import secrets
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

from data.errors import InputError
from harness import source
from harness.execution.local import Runners
from harness.execution.tasks import Done, Executor, Finished, Task
from harness.progress import Progress
from parties.errors import PartyError, WorkerDied
from reports import units

_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)
CONNECT_S = 10.0
FIRST_WORKER_S = 5.0
_NEXT_WORKER_S = 60.0
"""After the last worker is lost: time enough for its nanny to start another."""
_ANSWER_S = 30.0
_POLL_S, _CENSUS_S = 0.02, 1.0
_SENT_FOR_EACH_THREAD = 2
"""A task may carry its ratings or models, so the scheduler gets only a few ahead of their turn."""


class Cluster(Executor):
    """Made by `connected`."""

    def __init__(self, client: Any, address: str, most: int | None) -> None:
        self._client, self._address, self._most = client, address, most
        self._session, self.version = secrets.token_hex(8), own_version()
        self.digest = source.digest()

    def each(self, tasks: Sequence[Task]) -> Finished:
        waiting, left = enumerate(tasks), len(tasks)
        sent: dict[Any, int] = {}
        room, counted = 0, -_CENSUS_S
        try:
            while left:
                with self._reaching():
                    if time.monotonic() - counted >= _CENSUS_S:
                        threads = sum(self._workers(_NEXT_WORKER_S).values())
                        room = self._most or _SENT_FOR_EACH_THREAD * threads
                        counted = time.monotonic()
                    for index, task in islice(waiting, max(0, room - len(sent))):
                        sent[self._submit(task)] = index
                    ended = [(f, done) for f in sent if f.done() and (done := _fetch(f))]
                for future, done in ended:
                    left -= 1
                    future.release()
                    yield sent.pop(future), done
                if not ended:
                    time.sleep(_POLL_S)
        finally:
            for future in sent:
                future.release()

    def _submit(self, task: Task) -> Any:
        given = self._session, self.digest, task.packed(), task.metered
        with warnings.catch_warnings():
            # Dask's advice is to scatter, but scattered data is lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_work, *given, key=f"cryptorec-{secrets.token_hex(16)}")

    def _workers(self, patience_s: float) -> dict[str, int]:
        """The threads of each."""
        deadline = time.monotonic() + patience_s
        while not (workers := dict(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise PartyError(
                    f"The scheduler at {self._address} has no workers. "
                    f"Start some with `dask worker {self._address}`."
                )
            time.sleep(_CENSUS_S / 4)
        return workers

    def _check(self, progress: Progress) -> None:
        with self._reaching():
            workers = self._workers(FIRST_WORKER_S)
            # A function of Python's own, which even a worker without this package can run.
            found = self._client.run(metadata.version, "cryptorec", on_error="return")
            for worker, version in found.items():
                if not isinstance(version, OSError):
                    _same_version(f"The worker at {worker}", version, self.version)
            try:
                version = self._client.run_on_scheduler(metadata.version, "cryptorec")
            except ImportError:
                version = None
            _same_version("The scheduler", version, self.version)
            for worker, digest in self._client.run(source.digest, on_error="return").items():
                if not isinstance(digest, OSError):
                    _same_source(f"The worker at {worker}", digest, self.digest)
            _same_source("The scheduler", self._client.run_on_scheduler(source.digest), self.digest)
        threads = units.counted(sum(workers.values()), "thread")
        progress.note(f"The cluster has {units.counted(len(workers), 'worker')} with {threads}")

    def _leave(self) -> None:
        # If this cannot reach them, the workers end the children once their tasks are cancelled.
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(_end, self._session, on_error="ignore", callback_timeout=_ANSWER_S)

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise PartyError(f"Lost the scheduler at {self._address}.") from error
            raise


@contextmanager
def connected(address: str, most: int | None, progress: Progress) -> Iterator[Cluster]:
    """The cluster at `address`, checked. `most` caps the tasks at once."""
    if not (parts := _ADDRESS.fullmatch(address)) or not 0 < int(parts["port"]) < 2**16:
        raise InputError(
            f"--cluster takes a Dask scheduler's address, such as tcp://HOST:8786, not {address!r}."
        )
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--cluster needs Dask distributed. Install it with: pip install 'cryptorec[cluster]'"
        ) from None
    # Dask logs a traceback for each fault that is reported here in a sentence.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    progress.step(f"Connecting to {address}")
    try:
        client: Any = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        raise PartyError(
            f"Cannot reach a Dask scheduler at {address}: {str(error) or 'it gave no answer'}. "
            "Check the address, and that `dask scheduler` is running there."
        ) from error
    cluster = Cluster(client, address, most)
    try:
        cluster._check(progress)
        try:
            yield cluster
        finally:
            cluster._leave()
    finally:
        with suppress(OSError):
            client.close()


def _fetch(future: Any) -> Done | None:
    """None if the result was lost with its worker, and so is being made again."""
    from distributed import KilledWorker

    try:
        done: Done = future.result(_ANSWER_S)
    except TimeoutError:
        return None
    except KilledWorker:
        cause = "Every worker that took this task died, perhaps for lack of memory."
        return Done(None, None, error=WorkerDied(cause))
    return done


def own_version() -> str:
    try:
        return metadata.version("cryptorec")
    except metadata.PackageNotFoundError:
        raise InputError("--cluster needs cryptorec installed: pip install '.[cluster]'") from None


def _same_version(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"cryptorec {theirs}" if isinstance(theirs, str) else "no cryptorec"
        raise InputError(
            f"{who} has {has}, and this machine has {ours}. Install the same version on both."
        )


def _same_source(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{who} has other source code of cryptorec than this machine has. "
            "Install the same code on both."
        )


# The rest runs in the workers.

_sessions: WeakKeyDictionary[object, dict[str, Runners]] = WeakKeyDictionary()
"""By worker, since one process may hold several."""


def _work(session: str, digest: str, packed: bytes, metered: bool) -> Done:
    from distributed import get_worker

    worker = get_worker()
    if session not in _sessions.get(worker, {}):
        # It may have joined since the cluster was checked.
        _same_source(f"The worker at {worker.address}", source.digest(), digest)
    state = worker.state.tasks[worker.get_current_task()]
    runners = _sessions.setdefault(worker, {}).setdefault(session, Runners(str(worker.name)))
    return runners.run(packed, metered, lambda: state.state == "cancelled")


async def _end(session: str, dask_worker: object) -> None:
    if runners := _sessions.get(dask_worker, {}).pop(session, None):
        await asyncio.to_thread(runners.close)
