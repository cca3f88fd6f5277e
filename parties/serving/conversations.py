"""What the Server holds between the rounds of a query, under limits of time and memory.

Between the rounds of a query the Server holds her keys for at most `--timeout` seconds, for at
most 64 queries (32 of one key), and in at most a quarter of `--max-ram`. Past those, a new query
ends one whose Client has been away for 10 s, or whose key holds two places more than hers. Failing
that, it is told `busy`.
"""

import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from parties.process.worker_group import Capacity, WorkerGroup

MOST_HELD = 64
_LAST_CHANCE_S = 30.0
_STALLED_S = 10.0
"""A Client who has been away for so long gives her place up to one who needs it."""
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
    away_since: float = 0.0


class Conversations:
    def __init__(self, capacity: Capacity, on_expiry: Callable[[], None] = lambda: None) -> None:
        """`on_expiry` is called for each query that is ended between its rounds."""
        self._on_expiry = on_expiry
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
        for displaced in self._giving_way_to(client, wire.payload_bytes(keys)):
            self.end(displaced)
            self._on_expiry()
        conversation = Conversation(offer, keys, client)
        self._held[conversation.token] = conversation
        return conversation

    def resume(self, token: bytes, client: str | None) -> Conversation:
        """With a `client`, it must be she who began it."""
        found = self._held.get(token)
        if found is None or found.expires is None or client not in (None, found.client):
            raise Refused(
                "timeout",
                "It is not waiting for this round. The query took too long between rounds, or "
                "began on another Server. Query again.",
            )
        found.round, found.expires = found.round + 1, None
        return found

    def await_next_round(self, conversation: Conversation) -> None:
        conversation.away_since = time.monotonic()
        conversation.expires = conversation.away_since + self._patience_s

    def hurry(self) -> None:
        """The Server is stopping, so a Client who has vanished must not hold it up for long."""
        self._patience_s = min(self._patience_s, _LAST_CHANCE_S)
        for each in self._held.values():
            each.expires = each.expires and min(each.expires, time.monotonic() + self._patience_s)

    def end(self, conversation: Conversation) -> None:
        if self._held.pop(conversation.token, None) and conversation.group:
            conversation.group.end(conversation.offer, conversation.token)

    def expire(self, may_query: Callable[[str], bool] = lambda _: True) -> None:
        """End those whose Client has not come back in time, or no longer may."""
        now = time.monotonic()
        for each in list(self._held.values()):
            if each.expires and (each.expires <= now or not may_query(each.client)):
                self.end(each)
                self._on_expiry()

    def _giving_way_to(self, client: str, key_bytes: int) -> list[Conversation]:
        """Those that must end to make room for hers. Each is between rounds, and has stalled or
        belongs to a key that holds two places more than she does."""
        kept, ended = list(self._held.values()), list[Conversation]()
        stalled = time.monotonic() - _STALLED_S
        while True:
            places = Counter(each.client for each in kept)
            size = key_bytes + sum(wire.payload_bytes(each.keys) for each in kept)
            has_her_share = bool(client) and 2 * places[client] >= MOST_HELD
            if not (has_her_share or len(kept) >= MOST_HELD or (kept and size > self._room)):
                return ended
            able = [
                each
                for each in kept
                if each.expires
                and (each.client == client or not has_her_share)
                and (each.away_since <= stalled or places[each.client] >= places[client] + 2)
            ]
            if not able:
                raise Refused("busy", "It holds all the unfinished queries that it can. Try later.")
            ended.append(min(able, key=lambda each: each.away_since))
            kept.remove(ended[-1])
