"""A connection's bytes, read by docs/reference/wire.md and ZMTP 3, not by the parties' parser."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import msgspec
import zstandard

from parties.net.transport import Route
from sim.evidence.messages import Message
from sim.testbed.faults import PartyFault, failure
from sim.testbed.tap import Stream, Tap

_GREETING_BYTES = 64
_LONG, _COMMAND = 2, 4
_HEADER_BYTES = 6
_RESPONSE_BYTES = 1 << 31
_KINDS = dict(
    enumerate(
        (
            *("Describe", "Description", "Ask", "Answer", "Refuse", "Browse", "Menu"),
            *("Interim", "FollowUp", "Probe", "Health", "Inquire", "Outline", "Fetch", "Items"),
        ),
        1,
    )
)


@dataclass(frozen=True, eq=False)
class Sent:
    """All that one party wrote on one connection."""

    stream: bytes
    at: float
    kind: str = "unreadable"
    frame: bytes = b""
    payload: Message = field(default_factory=lambda: Message((), ()))
    envelope: dict[str, Any] = field(default_factory=dict)
    """Every other byte, by the name of the field or the layer that holds it."""
    token: bytes = b""
    """The Server's random name for a query of several rounds."""

    @classmethod
    def read(cls, source: Stream) -> Self:
        stream = b"".join(source.chunks)
        frames = list(_frames(stream))
        messages = [(flags, body) for flags, body in frames if not flags & _COMMAND]
        if not messages:
            return cls(stream, source.last_at)
        (flags, frame), *others = messages
        try:
            fields = msgspec.msgpack.decode(memoryview(frame)[_HEADER_BYTES:], type=dict[str, Any])
            shortest = msgspec.msgpack.encode(fields) == frame[_HEADER_BYTES:]
            names = list(fields)
            keys, ciphertexts = (
                msgspec.convert(fields.pop(name, []), list[bytes])
                for name in ("keys", "ciphertexts")
            )
            token = msgspec.convert(fields.pop("conversation", b""), bytes)
        except msgspec.MsgspecError:
            return cls(stream, source.last_at, frame=frame)
        envelope = {
            "the ZMTP greeting": stream[:_GREETING_BYTES],
            "the ZMTP commands": b"".join(bytes([f]) + body for f, body in frames if f & _COMMAND),
            "the frame's flags": [flags & ~_LONG, bool(flags & _LONG) == (len(frame) > 255)],
            "what follows the frame": b"".join(bytes([f]) + body for f, body in others),
            "the header": frame[:_HEADER_BYTES],
            "the list of fields": names,
            "whether MessagePack has its shortest form": shortest,
            **{f"the field `{name}`": value for name, value in fields.items()},
        }
        kind = _KINDS.get(frame[_HEADER_BYTES - 1], "unknown")
        return cls(stream, source.last_at, kind, frame, Message(keys, ciphertexts), envelope, token)

    def changed(self, **fields: object) -> Self:
        """To send again, with other values in these fields."""
        header, body = self.frame[:_HEADER_BYTES], memoryview(self.frame)[_HEADER_BYTES:]
        frame = header + msgspec.msgpack.encode(msgspec.msgpack.decode(body) | fields)
        return replace(self, frame=frame)


BROWSE = Sent(b"", 0.0, "Browse", b"CREC\x01\x06\x80")
"""The request for a Server's menu."""
INQUIRE = Sent(b"", 0.0, "Inquire", b"CREC\x01\x0c\x80")
"""The request for an outline, once it has been given a `choice`."""
HEALTH_CHECK = Sent(b"", 0.0, "Probe", b"CREC\x01\x0a\x80")


def send_again(tap: Tap, requests: Sequence[Sent], limit_s: float) -> tuple[list[Sent], list[Sent]]:
    """Send a query's recorded requests, for as long as the Server asks for more. Returns those
    that were sent, with their new times, and the responses."""
    sent, responses, route = list[Sent](), list[Sent](), Route(tap.endpoint)
    for request in requests:
        if responses and responses[-1].kind != "Interim":
            break
        token = responses[-1].token if responses else b""
        frame = request.frame.replace(request.token, token, 1) if token else request.frame
        try:
            route.round_trip(bytearray(frame), _RESPONSE_BYTES, limit_s)
        except Exception as error:
            raise PartyFault("server", failure(error)) from error
        [connection] = tap.take()
        sent.append(replace(request, at=connection.from_client.last_at, token=token))
        responses.append(Sent.read(connection.from_server))
    return sent, responses


def unpacked(packed: bytes) -> bytes:
    """A description's JSON, without any newer parameters."""
    return zstandard.ZstdDecompressor().stream_reader(packed).read()


def _frames(stream: bytes) -> Iterator[tuple[int, bytes]]:
    at = _GREETING_BYTES
    while at < len(stream):
        flags = stream[at]
        start = at + 1 + (8 if flags & _LONG else 1)
        at = start + int.from_bytes(stream[at + 1 : start])
        yield flags, stream[start:at]
