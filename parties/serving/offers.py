"""What a Server offers now, and what it offered before a reload."""

import math
import time
from collections.abc import Sequence

from msgspec.structs import replace

from data.errors import InputError
from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from protocols.descriptor import SHORT_ITEMS

_MOST_RETIRED = 4
"""Reloads whose offers are kept."""


def check(offers: Sequence[Offer]) -> None:
    if not 1 <= len(offers) == len({offer.choice for offer in offers}) <= wire.MAX_OFFERS:
        raise InputError(f"A Server holds 1 to {wire.MAX_OFFERS:,} offers, all different.")


def query_limit(offers: Sequence[Offer]) -> int:
    return max(version.query_limit for offer in offers for version in offer.versions)


class Offers:
    def __init__(self, offers: Sequence[Offer], grace_s: float | None) -> None:
        """For `grace_s` after a reload, a query made for an old descriptor gets the old model."""
        check(offers)
        self.current = {offer.choice: offer for offer in offers}
        self._grace_s = grace_s or math.inf
        self._retired: list[tuple[float, list[Offer]]] = []
        self.query_limit = self._query_limit()

    @property
    def listings(self) -> list[wire.Listing]:
        return [offer.listing for offer in self.current.values()]

    @property
    def menu(self) -> list[wire.Listing]:
        return [replace(each, items=min(each.items, SHORT_ITEMS)) for each in self.listings]

    def items(self, digest: bytes) -> wire.Items:
        for offer in (*self.current.values(), *self._old()):
            if offer.outline.items == digest:
                return offer.items
        raise Refused("stale", "The catalogue has changed. Fetch it again.")

    def replace(self, offers: Sequence[Offer]) -> None:
        digests = {(offer.choice, offer.digest) for offer in offers}
        old = [o for o in self.current.values() if (o.choice, o.digest) not in digests]
        if old:
            self._retired = [(time.monotonic() + self._grace_s, old), *self._retired]
            del self._retired[_MOST_RETIRED:]
        self.current = {offer.choice: offer for offer in offers}
        self.query_limit = self._query_limit()

    def expire(self) -> None:
        while self._retired and self._retired[-1][0] < time.monotonic():
            self._retired.pop()
            self.query_limit = self._query_limit()

    def described(self, choice: wire.Choice) -> Offer:
        if choice not in self.current:
            offered = "; ".join(map(str, self.current))
            raise Refused("unknown", f"It does not offer {choice}. It offers: {offered}.")
        return self.current[choice]

    def asked(self, ask: wire.Ask) -> Offer:
        for offer in (self.current.get(ask.choice), *self._old()):
            for version in offer.versions if offer and offer.choice == ask.choice else ():
                if version.digest == ask.digest:
                    return version
        return self.described(ask.choice)

    def _old(self) -> list[Offer]:
        return [offer for _, offers in self._retired for offer in offers]

    def _query_limit(self) -> int:
        return query_limit([*self.current.values(), *self._old()])
