"""What `--cluster` and `--workers` ask for."""

from contextlib import AbstractContextManager, nullcontext

from harness.execution.cluster import connected
from harness.execution.local import Local
from harness.execution.tasks import Executor
from harness.progress import Progress


def executor(
    cluster: str | None, workers: int | None, progress: Progress
) -> AbstractContextManager[Executor]:
    return nullcontext(Local(workers)) if cluster is None else connected(cluster, workers, progress)
