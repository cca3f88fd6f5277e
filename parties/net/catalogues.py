"""A descriptor in two parts, so that a Client can keep the long one: the items' ids and titles."""

import hashlib
from typing import Any, Protocol

import msgspec
import zstandard

from data.ratings import Catalogue
from parties.net import wire
from protocols.descriptor import MAX_ITEMS, Descriptor
from protocols.errors import InvalidMessage
from protocols.models.privacy import Guarantee

MAX_ITEMS_BYTES = 256 << 20
"""Before or after compression."""
MAX_OUTLINE_BYTES = 16 << 10
_MOST_COMMAS = 4 * MAX_ITEMS
"""Parsed, a text of five bytes can take sixty."""
_TEXTS = "item_ids", "titles"


class Store(Protocol):
    """Where a Client keeps packed items between queries, by their digest."""

    def get(self, digest: bytes) -> bytes | None: ...

    def put(self, digest: bytes, packed: bytes) -> None: ...


def digest_of(packed: bytes) -> bytes:
    return hashlib.sha256(packed).digest()


def pack_items(catalogue: Catalogue) -> wire.Items:
    text = msgspec.json.encode((catalogue.item_ids, catalogue.titles))
    if len(text) > MAX_ITEMS_BYTES:
        raise ValueError(f"item ids and titles must fit in {MAX_ITEMS_BYTES:,} bytes")
    if text.count(b",") > _MOST_COMMAS:
        raise ValueError("item ids and titles hold too many commas")
    return wire.Items(zstandard.ZstdCompressor(level=9).compress(text))


def outline(descriptor: Descriptor, items: wire.Items, guarantee: Guarantee | None) -> wire.Outline:
    fields = msgspec.to_builtins(descriptor)
    for name in _TEXTS:
        del fields["declared"]["catalogue"][name]
    privacy = (guarantee.epsilon, guarantee.delta) if guarantee else None
    parts = msgspec.json.encode(fields), digest_of(items.packed), privacy
    return wire.Outline(digest_of(msgspec.msgpack.encode(parts)), *parts)


def joined(outline: wire.Outline, packed: bytes) -> Descriptor:
    try:
        text = wire.decompressed(packed, MAX_ITEMS_BYTES)
        if text.count(b",") > _MOST_COMMAS:
            raise InvalidMessage(f"The catalogue has over {_MOST_COMMAS:,} commas.")
        texts = msgspec.json.decode(text, type=tuple[tuple[str, ...], tuple[str, ...]])
        fields: Any = msgspec.json.decode(outline.descriptor)
        fields["declared"]["catalogue"] |= dict(zip(_TEXTS, texts, strict=True))
        return msgspec.convert(fields, Descriptor)
    except (*wire.UNREADABLE, LookupError, TypeError) as error:
        raise InvalidMessage(f"The descriptor is malformed: {wire.printable(error)}") from None
