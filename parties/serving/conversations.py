"""What the Server holds between the rounds of a query, under limits of time and memory."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from parties.process.worker_group import Capacity, WorkerGroup

MOST_HELD = 64
_LAST_CHANCE_S = 30.0
_SHARE_OF_RAM = 4
"""Held keys may take one part in so many of the RAM limit."""


@dataclass(eq=False)
class Conversation:
    """All the rounds of one query."""

    offer: Offer
    keys: Sequence[bytes]
    client: str
    """Her CURVE key, or nothing. Only she may go on with it."""
    token: bytes = field(default_factory=lambda: secrets.token_bytes(wire.TOKEN_BYTES))
    round: int = 0
    group: WorkerGroup | None = None
    """The one that answered its last round."""
    operations: Counter[str] = field(default_factory=Counter)
    expires: float | None = None
    """Set while the Server waits for her next round."""


class Conversations:
    def __init__(self, capacity: Capacity) -> None:
        self._patience_s = capacity.timeout or math.inf
        self._room = capacity.ram // _SHARE_OF_RAM
        self._held: dict[bytes, Conversation] = {}

    def __len__(self) -> int:
        return len(self._held)

    @property
    def between_rounds(self) -> int:
        return sum(each.expires is not None for each in list(self._held.values()))

    def begin(self, offer: Offer, keys: Sequence[bytes], client: str) -> Conversation:
        if offer.rounds == 1:
            return Conversation(offer, (), client)
        size = sum(wire.payload_bytes(each.keys) for each in self._held.values())
        hers = sum(each.client == client for each in self._held.values()) if client else 0
        no_room = self._held and size + wire.payload_bytes(keys) > self._room
        if no_room or len(self) >= MOST_HELD or 2 * hers >= MOST_HELD:
            raise Refused("busy", "It holds all the unfinished queries that it can. Try later.")
        conversation = Conversation(offer, keys, client)
        self._held[conversation.token] = conversation
        return conversation

    def resume(self, token: bytes, client: str) -> Conversation:
        found = self._held.get(token)
        if found is None or found.expires is None or found.client != client:
            raise Refused(
                "timeout",
                "It is not waiting for this round. The query took too long between rounds, or "
                "began on another Server. Query again.",
            )
        found.round, found.expires = found.round + 1, None
        return found

    def await_next_round(self, conversation: Conversation) -> None:
        conversation.expires = time.monotonic() + self._patience_s

    def hurry(self) -> None:
        """The Server is stopping, so a Client who has vanished must not hold it up for long."""
        self._patience_s = min(self._patience_s, _LAST_CHANCE_S)
        for each in self._held.values():
            each.expires = each.expires and min(each.expires, time.monotonic() + self._patience_s)

    def end(self, conversation: Conversation) -> None:
        if self._held.pop(conversation.token, None) and conversation.group:
            conversation.group.end(conversation.offer, conversation.token)

    def expire(self) -> int:
        """End those whose Client has not come back in time, and say how many."""
        now = time.monotonic()
        late = [each for each in self._held.values() if each.expires and each.expires <= now]
        for conversation in late:
            self.end(conversation)
        return len(late)
