"""The messages between Client and Server. docs/reference/wire.md is their specification."""

import hashlib
import struct
from collections.abc import Sequence
from typing import Annotated, Any, get_args

import msgspec
import zstandard

from data.errors import InputError
from parties.errors import Reason
from protocols.descriptor import SHORT_ITEMS, Descriptor
from protocols.errors import InvalidMessage
from protocols.models.privacy import Guarantee

VERSION = 1
MAX_DESCRIPTOR_BYTES = 32 << 20
"""Before or after compression."""
MAX_TEXT = 500
MAX_NAME = 100
TOKEN_BYTES = 16
MAX_OFFERS = 1024
MAX_MENU_BYTES = 1 << 20
MAX_FAULTS = 4
WITHHELD = -1
LOAD = ("running", "waiting", "between_rounds", "connections", "answered")
"""The fields of `Health` that follow other Clients' queries."""

_MAGIC = b"CREC"
_HEADER = struct.Struct("!4sBB")
_ENVELOPE_BYTES = 4096
_SKIPPED = b"\x50\x2a\x4d\x18"
"""Begins a zstd frame that a decompressor passes over, and with it the first release's Client."""
_SKIPPED_HEADER = struct.Struct("<4sI")
_GUARANTEE = struct.Struct("<8s2d")
_GUARANTEE_HEADER = _SKIPPED_HEADER.pack(b"\x51\x2a\x4d\x18", 16)
"""Begins another such frame, which ends a private model's description."""
_MOST_VALUES = 16 * SHORT_ITEMS
"""In a descriptor. Parsed, a value of three bytes can take sixty."""
UNREADABLE = zstandard.ZstdError, msgspec.DecodeError, UnicodeDecodeError, RecursionError

Buffer = bytes | bytearray | memoryview
_Name = Annotated[str, msgspec.Meta(max_length=MAX_NAME)]
_Token = Annotated[bytes, msgspec.Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
_Digest = Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]
_Parts = Annotated[Sequence[bytes], msgspec.Meta(max_length=1 << 20)]


class WrongVersion(InvalidMessage):
    """The other party speaks another version of the wire."""


class _Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Choice(_Strict, frozen=True):
    """Which of the Server's offers the Client wants. The Server sees this."""

    protocol: _Name
    scheme: _Name
    catalogue: _Name = ""

    def __str__(self) -> str:
        named = f" for catalogue {self.catalogue!r}" if self.catalogue else ""
        return f"{self.protocol} on {self.scheme}{named}"


class Describe(_Strict, frozen=True):
    choice: Choice


class Description(_Strict, frozen=True):
    packed: bytes

    @property
    def first_digest(self) -> bytes:
        """What names the descriptor as it stands, without the newer parameters."""
        return hashlib.sha256(self.packed).digest()

    @property
    def digest(self) -> bytes:
        """What names it with the newer parameters, if there are any."""
        first = self.first_digest
        return hashlib.sha256(first).digest() if self.packed.startswith(_SKIPPED) else first


class Ask(_Strict, frozen=True):
    choice: Choice
    digest: _Digest
    """Of the description that the query was made for."""
    keys: _Parts
    ciphertexts: _Parts


class Answer(_Strict, frozen=True):
    ciphertexts: _Parts


class Interim(_Strict, frozen=True):
    """The answer to any round but the last."""

    conversation: _Token
    """Drawn at random by the Server, for the Client to name in her next round."""
    ciphertexts: _Parts


class FollowUp(_Strict, frozen=True):
    conversation: _Token
    ciphertexts: _Parts


class Refuse(_Strict, frozen=True):
    reason: Reason
    message: Annotated[str, msgspec.Meta(max_length=MAX_TEXT)]


class Browse(_Strict, frozen=True):
    pass


class Listing(_Strict, frozen=True):
    """One offer. `protocols.registry.find(protocol, scheme, kind)` gives its protocol."""

    catalogue: _Name
    protocol: _Name
    scheme: _Name
    kind: _Name
    """Of the model."""
    items: Annotated[int, msgspec.Meta(ge=1, le=SHORT_ITEMS)]
    """A `Menu` gives a longer catalogue as 65,536, since released Clients refuse more."""
    synthetic: bool
    """Whether the model was trained on synthetic ratings."""

    def __post_init__(self) -> None:
        if not (self.catalogue + self.protocol + self.scheme + self.kind).isprintable():
            raise ValueError("a name holds a control character")


class Menu(_Strict, frozen=True):
    offers: Annotated[list[Listing], msgspec.Meta(min_length=1, max_length=MAX_OFFERS)]
    frame_limit: Annotated[int, msgspec.Meta(ge=0)]
    """The largest frame that the Server reads."""


class Probe(_Strict, frozen=True):
    pass


class Health(msgspec.Struct, frozen=True):
    """A later release may add fields to this. A figure is `WITHHELD` from who may not see it."""

    stopping: bool
    uptime_s: float
    offers: int
    running: int
    waiting: int
    places: int
    """The most queries that can be running or waiting."""
    between_rounds: int
    connections: int
    answered: int
    faults: tuple[str, ...] = ()
    """Why queries would fail."""
    preparing: bool | None = None
    """Whether offers are still being prepared ahead of their queries. None if it does not say."""


class Inquire(_Strict, frozen=True):
    choice: Choice


class Outline(_Strict, frozen=True):
    digest: _Digest
    """For her query to name."""
    descriptor: bytes
    """As JSON, with today's parameters, and with no ids or titles in its catalogue."""
    items: _Digest
    """Of the `Items` that hold those."""
    privacy: tuple[float, float] | None
    """Epsilon and delta, for a model with differential privacy."""


class Fetch(_Strict, frozen=True):
    items: _Digest


class Items(_Strict, frozen=True):
    packed: bytes


Message = (
    Describe
    | Description
    | Ask
    | Answer
    | Refuse
    | Browse
    | Menu
    | Interim
    | FollowUp
    | Probe
    | Health
    | Inquire
    | Outline
    | Fetch
    | Items
)
"""In the order of their codes, from 1."""
_KINDS: dict[int, type[Message]] = dict(enumerate(get_args(Message), 1))
_CODES = {kind: code for code, kind in _KINDS.items()}


def encode(message: Message) -> bytearray:
    frame = bytearray(_HEADER.pack(_MAGIC, VERSION, _CODES[type(message)]))
    msgspec.msgpack.Encoder().encode_into(message, frame, _HEADER.size)
    return frame


def kind_of(frame: Buffer) -> type[Message]:
    """Read the header alone."""
    if len(frame) < _HEADER.size or frame[: len(_MAGIC)] != _MAGIC:
        raise InvalidMessage("The message is not a CryptoRec message.")
    _, version, code = _HEADER.unpack_from(frame)
    if version != VERSION:
        raise WrongVersion(
            f"The message has wire version {version}, but its receiver speaks version {VERSION}. "
            "Install the same release of CryptoRec on both sides."
        )
    if code not in _KINDS:
        raise InvalidMessage(f"There is no message of kind {code}.")
    return _KINDS[code]


def decode[Expected: Message](
    frame: Buffer, expected: type[Expected], payload_limit: int = 0
) -> Expected:
    """Parse a frame that may hold `payload_limit` bytes of keys, ciphertexts or descriptor."""
    name = expected.__name__
    if (kind := kind_of(frame)) is not expected:
        raise InvalidMessage(f"Expected the message {name}, but got {kind.__name__}.")
    if len(frame) > (limit := frame_limit(payload_limit)):
        raise InvalidMessage(f"The message {name} has {len(frame):,} bytes; at most {limit:,} fit.")
    try:
        return msgspec.msgpack.decode(memoryview(frame)[_HEADER.size :], type=expected)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InvalidMessage(f"The message {name} is malformed: {printable(error)}") from None


def frame_limit(payload_limit: int) -> int:
    """The largest frame for a payload. Each part has a length prefix of up to five bytes."""
    return payload_limit + payload_limit // 8 + _ENVELOPE_BYTES


def payload_bytes(parts: Sequence[bytes]) -> int:
    return sum(map(len, parts))


def printable(text: object) -> str:
    """Text that the other party shaped, cut short and without terminal escapes."""
    return "".join(c if c.isprintable() else "?" for c in str(text)[:MAX_TEXT])


def pack(descriptor: Descriptor, newer: dict[str, Any] | None = None) -> Description:
    """`newer` parameters take the place of the descriptor's own for a Client that knows of them."""
    # JSON, because a scheme's parameters may hold integers past MessagePack's 64 bits.
    text = msgspec.json.encode(descriptor)
    if len(text) > MAX_DESCRIPTOR_BYTES:
        raise ValueError(f"item ids and titles must fit in {MAX_DESCRIPTOR_BYTES:,} bytes")
    if _values(text) > _MOST_VALUES:
        raise ValueError("item ids and titles hold too many commas and brackets")
    packed = zstandard.ZstdCompressor(level=12).compress(text)
    if newer is not None:
        aside = msgspec.json.encode(newer)
        packed = _SKIPPED_HEADER.pack(_SKIPPED, len(aside)) + aside + packed
    return Description(packed)


def with_guarantee(description: Description, guarantee: Guarantee | None) -> Description:
    if guarantee is None:
        return description
    frame = _GUARANTEE.pack(_GUARANTEE_HEADER, guarantee.epsilon, guarantee.delta)
    return Description(description.packed + frame)


def guarantee_of(description: Description) -> Guarantee | None:
    """What the Server says of its training users' privacy. A Client cannot check it."""
    frame = description.packed[-_GUARANTEE.size :]
    if len(frame) < _GUARANTEE.size or not frame.startswith(_GUARANTEE_HEADER):
        return None
    return guarantee(*_GUARANTEE.unpack(frame)[1:])


def guarantee(epsilon: float, delta: float) -> Guarantee:
    try:
        return Guarantee(epsilon, delta)
    except InputError as error:
        raise InvalidMessage(f"The descriptor is malformed: {error}") from None


def decompressed(packed: bytes, limit: int) -> bytes:
    # A stream, because one-shot decompression allocates whatever size the sender claims.
    decompressor = zstandard.ZstdDecompressor(max_window_size=MAX_DESCRIPTOR_BYTES)
    text = decompressor.stream_reader(packed).read(limit + 1)
    if len(text) > limit:
        raise InvalidMessage(f"The descriptor unpacks to over {limit:,} bytes.")
    return text


def unpack(description: Description) -> Descriptor:
    try:
        text = decompressed(description.packed, MAX_DESCRIPTOR_BYTES)
        if _values(text) > _MOST_VALUES:
            raise InvalidMessage(f"The descriptor has over {_MOST_VALUES:,} commas and brackets.")
        return _with_newer(msgspec.json.decode(text, type=Descriptor), description.packed)
    except UNREADABLE as error:
        raise InvalidMessage(f"The descriptor is malformed: {printable(error)}") from None


def _with_newer(descriptor: Descriptor, packed: bytes) -> Descriptor:
    if not packed.startswith(_SKIPPED):
        return descriptor
    if (size := _SKIPPED_HEADER.unpack_from(packed)[1]) > _ENVELOPE_BYTES:
        raise InvalidMessage(f"The descriptor's parameters have over {_ENVELOPE_BYTES:,} bytes.")
    aside = packed[_SKIPPED_HEADER.size : _SKIPPED_HEADER.size + size]
    parameters = msgspec.json.decode(aside, type=dict[str, Any])
    return msgspec.structs.replace(descriptor, parameters=parameters)


def _values(json: bytes) -> int:
    """At least as many as the text holds, found without parsing it."""
    return sum(map(json.count, (b",", b"[", b"{")))
