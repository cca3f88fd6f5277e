"""The rounds that wait for workers, shared fairly between Client keys."""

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


class FairQueue:
    """Without CURVE all Clients have the same key, and it is first come, first served."""

    def __init__(self) -> None:
        self._jobs: list[Job] = []
        self._turns = itertools.count(1)
        self._last_turn: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._jobs)

    def __iter__(self) -> Iterator[Job]:
        """In order of merit: the key that has gone longest without a turn comes first."""
        return iter(sorted(self._jobs, key=lambda job: self._last_turn.get(_key(job), 0)))

    def add(self, job: Job) -> None:
        self._jobs.append(job)

    def remove(self, job: Job) -> None:
        self._jobs.remove(job)

    def take(self, job: Job) -> None:
        """Its key has had a turn."""
        self.remove(job)
        waiting = set(map(_key, self._jobs))
        self._last_turn = {key: turn for key, turn in self._last_turn.items() if key in waiting}
        self._last_turn[_key(job)] = next(self._turns)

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
