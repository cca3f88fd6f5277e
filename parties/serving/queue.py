"""The rounds that wait for workers, shared fairly between Client keys.

Under CURVE keys take turns in the queue, so none waits for more than one round of each other key.
When the queue is full, a key that holds two places more than a newcomer gives one up.
"""

import itertools
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from parties.errors import Refused
from parties.net.listener import Peer
from parties.serving.conversations import Conversation
from protocols.interface import Query

FULL = "Its workers and its queue are full. Try again later."


@dataclass
class Request:
    peer: Peer
    size: int
    copy: bytes
    """Empty unless exchanges are being recorded."""
    arrived: float = field(default_factory=time.monotonic)
    began: float | None = None


@dataclass(eq=False)
class Job:
    """One round."""

    request: Request
    conversation: Conversation
    queries: list[Query]
    """One query, which its group of workers pops."""
    reached_workers: bool = False


class FairQueue:
    """Keys take turns: a key joins the line at the back, and goes there again with each turn. So
    none is passed twice by another.

    Without CURVE all Clients have the same key, and it is first come, first served.
    """

    def __init__(self) -> None:
        self._line: dict[str, list[Job]] = {}
        self._jobs: list[Job] = []
        """In order of arrival."""
        self._latest: Job | None = None

    def __len__(self) -> int:
        return len(self._jobs)

    def __iter__(self) -> Iterator[Job]:
        """In the order of their turns, if no more arrive."""
        laps = itertools.zip_longest(*self._line.values())
        return iter([job for lap in laps for job in lap if job])

    def add(self, job: Job) -> None:
        self._jobs.append(job)
        self._line.setdefault(_key(job), []).append(job)

    def remove(self, job: Job) -> None:
        self._jobs.remove(job)
        self._line[_key(job)].remove(job)
        if not self._line[_key(job)]:
            del self._line[_key(job)]

    def take(self, job: Job) -> None:
        """Its key's turn begins."""
        self.remove(job)
        self._to_the_back(_key(job))
        self._latest = job

    def finish(self, job: Job) -> None:
        """Its key's turn ends. If no other has begun since, those who came during it go next."""
        if job is self._latest:
            self._to_the_back(_key(job))
            self._latest = None

    def _to_the_back(self, key: str) -> None:
        if key in self._line:
            self._line[key] = self._line.pop(key)

    def giving_way_to(self, client: str, running: list[Job]) -> Job:
        """When there is no room: the newest query of a key that holds two places more than hers."""
        places = Counter(map(_key, [*self._jobs, *running]))
        unbegun = [job for job in reversed(self._jobs) if job.conversation.round == 0]
        job = max(unbegun, key=lambda job: places[_key(job)], default=None)
        if job is None or places[_key(job)] < places[client] + 2:
            raise Refused("busy", FULL)
        return job


def _key(job: Job) -> str:
    return job.conversation.client
