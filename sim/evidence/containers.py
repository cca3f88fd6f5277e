"""Open the common encodings of a message, and whatever they hold in turn.

A pickle is only read as a list of instructions. Nothing here runs or builds what a message names.
"""

import base64
import binascii
import bz2
import io
import itertools
import json
import lzma
import pickletools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import zstandard

MOST_DEPTH = 8
MOST_BYTES = 256_000_000
"""Of all that is unpacked from one message."""
MOST_PIECES = 200_000

Value = bytes | int | float


class Piece(NamedTuple):
    path: str
    """Such as "message 2, zlib, JSON, key"."""
    value: Value
    opened: bool = False
    """Whether the pieces that follow hold its content."""
    claim: Any = None
    """What a reader made of it, if one knew it."""


class Claim(NamedTuple):
    """A reader knows the bytes from `start` to `end`, or a whole number."""

    start: int
    end: int
    what: Any


Reader = Callable[[bytes | int], Iterable[Claim]]
Children = list[tuple[str, Value]]


@dataclass
class Contents:
    pieces: list[Piece] = field(default_factory=list)
    cut_short: bool = False
    """Whether a limit kept something from being opened."""
    unpacked_bytes: int = 0

    @property
    def leaves(self) -> list[Piece]:
        return [piece for piece in self.pieces if not piece.opened and piece.claim is None]


def unpack(messages: Iterable[tuple[str, bytes]], reader: Reader = lambda _: ()) -> Contents:
    """Every piece of some named messages. What `reader` claims is not opened any further."""
    contents = Contents()
    for name, message in messages:
        _visit(name, message, 0, reader, contents)
    return contents


def _visit(path: str, value: Value, depth: int, reader: Reader, contents: Contents) -> None:
    if depth > MOST_DEPTH or len(contents.pieces) >= MOST_PIECES:
        contents.cut_short = True
        contents.pieces.append(Piece(path, value))
        return
    if not isinstance(value, bytes):
        claims = list(reader(value)) if isinstance(value, int) else []
        contents.pieces.append(Piece(path, value, claim=claims[0].what if claims else None))
        return
    # Whole structures and texts come first, whose tags would be left over between claims.
    children = _zip(value, contents) or _structure(value) or _text(value)
    if not children and (claims := sorted(reader(value), key=lambda claim: claim[:2])):
        at = 0
        for index, (start, end, what) in enumerate(claims):
            if start >= at:
                if before := _without_length(value[at:start], end - start):
                    _visit(f"{path}, before part {index}", before, depth + 1, reader, contents)
                contents.pieces.append(Piece(f"{path}, part {index}", value[start:end], claim=what))
                at = end
        if value[at:]:
            _visit(f"{path}, end", value[at:], depth + 1, reader, contents)
        return
    children = children or _compressed(value, contents) or _text_within(value)
    contents.pieces.append(Piece(path, value, opened=bool(children)))
    for name, child in children:
        _visit(f"{path}, {name}", child, depth + 1, reader, contents)


def _without_length(before: bytes, length: int) -> bytes:
    """The bytes before a part, less a prefix that only gives its length."""
    for size in (size for size in (8, 4, 2) if length < 256**size):
        if before.endswith((length.to_bytes(size, "big"), length.to_bytes(size, "little"))):
            return before[:-size]
    return before


# Structures, each of which must account for every byte.


def _structure(data: bytes) -> Children | None:
    for name, read in _STRUCTURES.items():
        try:
            if len(data) > 2 and (children := list(read(data))):
                return [(f"{name} {key}", value) for key, value in children]
        except ValueError, IndexError, RecursionError:
            continue
    return None


def _zip(data: bytes, contents: Contents) -> Children:
    if not data.startswith(b"PK\x03\x04"):
        return []
    children: Children = []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for index, member in enumerate(archive.infolist()):
                contents.unpacked_bytes += member.file_size
                if contents.unpacked_bytes > MOST_BYTES:
                    contents.cut_short = True
                    return []
                children.append((f"zip name {index}", member.filename.encode()))
                children.append((f"zip member {index}", archive.read(member)))
    except Exception:  # A damaged or encrypted archive surfaces as a dozen types.
        return []
    return children


def _flattened(value: object, key: str = "") -> Iterator[tuple[str, Value]]:
    if isinstance(value, dict):
        for index, (name, child) in enumerate(value.items()):
            yield from _flattened(name, f"{key}.key {index}")
            yield from _flattened(child, f"{key}.value {index}")
    elif isinstance(value, list | tuple):
        for index, child in enumerate(value):
            yield from _flattened(child, f"{key}[{index}]")
    elif isinstance(value, bytes | bytearray):
        yield key.lstrip("."), bytes(value)
    elif isinstance(value, int | float):
        yield key.lstrip("."), value + 0
    else:
        yield key.lstrip("."), str(value).encode(errors="replace")


def _json(data: bytes) -> Iterator[tuple[str, Value]]:
    return _flattened(json.loads(data)) if data[:64].lstrip()[:1] in (b"{", b"[") else iter(())


def _pickle(data: bytes) -> Iterator[tuple[str, Value]]:
    if data[0] != 0x80 or not data.endswith(b"."):
        return
    steps = list(pickletools.genops(data))
    if steps[-1][2] == len(data) - 1:
        bookkeeping = ("PROTO", "FRAME", "PUT")
        for index, (step, argument, _) in enumerate(
            each for each in steps if not each[0].name.endswith(bookkeeping)
        ):
            if argument is not None or step.name in ("NEWTRUE", "NEWFALSE", "NONE"):
                yield from _flattened(step.name if argument is None else argument, f"step {index}")


def _message_pack(data: bytes) -> Iterator[tuple[str, Value]]:
    if data[0] >> 4 not in (8, 9) and data[0] not in range(0xDC, 0xE0):
        return iter(())
    try:
        return _flattened(msgspec.msgpack.decode(data))
    except msgspec.DecodeError, TypeError:
        return iter(())


def _numpy(data: bytes) -> Iterator[tuple[str, Value]]:
    if data.startswith(b"\x93NUMPY"):
        end = data.index(b"\n", 10) + 1
        yield from (("header", data[10:end]), ("data", data[end:]))


def _protobuf(data: bytes) -> Children:
    """Random bytes often parse, so at least one field must be a string of some length."""

    at, fields = 0, list[tuple[str, Value]]()

    def varint() -> int:
        nonlocal at
        number = 0
        for shift in range(0, 70, 7):
            number, at = number | (data[at] & 127) << shift, at + 1
            if data[at - 1] < 128:
                return number
        raise ValueError("too long")

    while at < len(data):
        number, kind = divmod(varint(), 8)
        if not 0 < number < 32 or kind not in (0, 1, 2, 5):
            return []
        name = f"field {number} (entry {len(fields)})"
        if kind == 0:
            fields.append((name, varint()))
        else:
            size = varint() if kind == 2 else 8 if kind == 1 else 4
            fields.append((name, data[at : at + size]))
            at += size
    long = any(isinstance(value, bytes) and len(value) >= 16 for _, value in fields)
    return fields if at == len(data) and long else []


_STRUCTURES: dict[str, Callable[[bytes], Iterable[tuple[str, Value]]]] = {
    "JSON": _json,
    "pickle": _pickle,
    "NumPy": _numpy,
    "MessagePack": _message_pack,
    "protobuf": _protobuf,
}

# Text: numbers and encoded bytes, with anything printable between them.

_PRINTABLE = re.compile(rb"[\t\n\r -~]{16,}")
_NUMBER = re.compile(rb"-?\d+(\.\d*)?([eE][-+]?\d+)?")
_HEX = re.compile(rb"(?:0x)?([0-9a-f]{16,}|[0-9A-F]{16,})")
_BASE64 = re.compile(rb"[\w+/-]{16,}={0,2}")
_TOKEN = re.compile(rb"([\w+/.-]+={0,2})")
_MOST_DIGITS = 4000


def _text(data: bytes) -> Children:
    if not data.isascii():
        return []
    found = _HEX.fullmatch(data)
    octets = bytes.fromhex(found[1].decode().zfill(len(found[1]) + 1 & ~1)) if found else b""
    # Text in hexadecimal may have no letter.
    if _NUMBER.fullmatch(data) and len(data) <= _MOST_DIGITS and not _PRINTABLE.fullmatch(octets):
        return [("decimal", float(data) if set(data) & set(b".eE") else int(data))]
    if found:
        return [("hex", octets)]
    if _BASE64.fullmatch(bare := data.replace(b"\n", b"")) and not _is_words(data):
        try:
            return [("base64", base64.urlsafe_b64decode(bare + b"=="))]
        except binascii.Error:
            return []
    if _PRINTABLE.fullmatch(data):
        parts = [part for part in _TOKEN.split(data) if part]
        return [(f"word {i}", part) for i, part in enumerate(parts)] if len(parts) > 1 else []
    return []


def _text_within(data: bytes) -> Children:
    """Random bytes hold so long a run of text once in 10^13 places."""
    runs = [m for m in _PRINTABLE.finditer(data[:_SCANNED_BYTES]) if len(m[0]) >= 2 * 16]
    cuts = [0, *(at for run in runs for at in run.span()), len(data)]
    parts = [data[a:b] for a, b in itertools.pairwise(cuts) if b > a]
    return [(f"run {i}", part) for i, part in enumerate(parts)] if len(parts) > 1 else []


def _is_words(data: bytes) -> bool:
    """Lines of numbers, or a name, have only characters that Base64 has too."""
    lines = data.split()
    return all(_NUMBER.fullmatch(x) or _HEX.fullmatch(x) for x in lines) or data.islower()


# Compressed streams, wherever they begin.

_SCANNED_BYTES = 4_000_000
_STREAMS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda: zstandard.ZstdDecompressor().decompressobj()),
    "gzip": (rb"\x1f\x8b\x08", lambda: zlib.decompressobj(31)),
    "zlib": (rb"\x78[\x01\x5e\x9c\xda]", zlib.decompressobj),
    "bzip2": (rb"BZh[1-9]1AY", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMADecompressor),
}
_STARTS = re.compile(b"|".join(b"(?P<%b>%b)" % (n.encode(), m) for n, (m, _) in _STREAMS.items()))
_STEP_BYTES = 4096
"""Fed to a decompressor at a time, so that a bomb is stopped near the limit."""


def _compressed(data: bytes, contents: Contents) -> Children:
    children, at, search_from = list[tuple[str, Value]](), 0, 0
    while found := _STARTS.search(data, search_from):
        name, search_from = str(found.lastgroup), found.start() + 1
        if inflated := _inflate(_STREAMS[name][1](), data, found.start(), contents):
            if before := data[at : found.start()]:
                children.append((f"before stream {len(children)}", before))
            children.append((f"{name} stream {len(children)}", inflated[0]))
            at = search_from = inflated[1]
    return [*children, ("end", data[at:])] if children and data[at:] else children


def _inflate(engine: Any, data: bytes, at: int, contents: Contents) -> tuple[bytes, int] | None:
    """A whole stream's content, and where the stream ends."""
    chunks: list[bytes] = []
    try:
        while not engine.eof and at < len(data):
            if contents.unpacked_bytes > MOST_BYTES:
                contents.cut_short = True
                return None
            chunks.append(engine.decompress(step := data[at : at + _STEP_BYTES]))
            contents.unpacked_bytes += len(chunks[-1])
            at += len(step)
    except zlib.error, zstandard.ZstdError, lzma.LZMAError, OSError:
        return None
    return (b"".join(chunks), at - len(engine.unused_data)) if engine.eof else None
