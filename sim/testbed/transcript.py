"""A connection's bytes, read by docs/reference/wire.md and ZMTP 3, not by the parties' parser."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple, Self

import msgspec
import zstandard

from parties.net.transport import Line, Route
from sim.evidence.messages import Message
from sim.testbed.faults import PartyFault, failure
from sim.testbed.tap import Chunk, Tap

_GREETING_BYTES = 64
_MORE, _LONG, _COMMAND = 1, 2, 4
_LONG_SILENCE_S = 40.0
"""After so long a Client may connect anew, since the Server closes idle connections."""
_HEADER_BYTES = 6
_RESPONSE_BYTES = 1 << 31
_Layers = dict[str, bytes]
_KINDS = dict(
    enumerate(
        (
            *("Describe", "Description", "Ask", "Answer", "Refuse", "Browse", "Menu"),
            *("Interim", "FollowUp", "Probe", "Health", "Inquire", "Outline", "Fetch", "Items"),
        ),
        1,
    )
)


class _Frame(NamedTuple):
    flags: int
    body: bytes
    end: int
    """Its end's offset in the stream."""


@dataclass(frozen=True, eq=False)
class Sent:
    """All that one party wrote for one message: every byte since its last on that connection."""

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
    def read(cls, stream: bytes, at: float, frames: Sequence[_Frame], handshake: _Layers) -> Self:
        """`handshake` is that of its connection, and `frames` are those that followed it."""
        messages = [(flags, body) for flags, body, _ in frames if not flags & _COMMAND]
        if not messages:
            return cls(stream, at)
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
            return cls(stream, at, frame=frame)
        envelope = {
            **handshake,
            "the ZMTP commands after the handshake": _commands(frames),
            "the frame's flags": [flags & ~_LONG, bool(flags & _LONG) == (len(frame) > 255)],
            "what follows the frame": b"".join(bytes([f]) + body for f, body in others),
            "the header": frame[:_HEADER_BYTES],
            "the list of fields": names,
            "whether MessagePack has its shortest form": shortest,
            **{f"the field `{name}`": value for name, value in fields.items()},
        }
        kind = _KINDS.get(frame[_HEADER_BYTES - 1], "unknown")
        return cls(stream, at, kind, frame, Message(keys, ciphertexts), envelope, token)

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


def exchanges(tap: Tap) -> tuple[list[Sent], list[Sent]]:
    """The requests since the tap was last read, in order, and the response to each. Where one of a
    pair is missing, an empty message stands for it."""
    found = []
    for connection in tap.take():
        asked = _messages(connection.from_client, connection.new)
        answered = _messages(connection.from_server, connection.new)
        nothing = Sent(b"", max(asked[-1].at, answered[-1].at))
        pairs = enumerate(zip_longest(asked, answered, fillvalue=nothing))
        found += [(*pair, connection.new and not index) for index, pair in pairs]
    requests, responses = list[Sent](), list[Sent]()
    for request, response, connects in sorted(found, key=lambda each: each[0].at):
        # Whether she keeps her connection could carry a bit, so that too must be a constant.
        if responses and request.at - responses[-1].at > _LONG_SILENCE_S:
            connects = False
        if request.envelope:
            request.envelope["whether it is on a new connection"] = connects
        requests.append(request)
        responses.append(response)
    return requests, responses


def send_again(tap: Tap, requests: Sequence[Sent], limit_s: float) -> tuple[list[Sent], list[Sent]]:
    """Send a query's recorded requests, for as long as the Server asks for more. Returns those
    that were sent, with their new times, and the responses."""
    tokens, token = list[bytes](), b""
    with closing(Line(Route(tap.endpoint), _RESPONSE_BYTES)) as line:
        for request in requests:
            tokens.append(token)
            frame = request.frame.replace(request.token, token, 1) if token else request.frame
            try:
                response = bytes(line.exchange(bytearray(frame), limit_s).response)
            except Exception as error:
                raise PartyFault("server", failure(error)) from error
            answer = Sent.read(b"", 0.0, [_Frame(0, response, 0)], {})
            if answer.kind != "Interim":
                break
            token = answer.token
    passed, responses = exchanges(tap)
    if len(passed) != len(tokens):
        raise PartyFault("server", f"it sent {len(passed)} messages for {len(tokens)} requests")
    each = zip(requests, passed, tokens, strict=False)
    return [replace(request, at=now.at, token=token) for request, now, token in each], responses


def unpacked(packed: bytes) -> bytes:
    """A description's JSON, without any newer parameters."""
    return zstandard.ZstdDecompressor().stream_reader(packed).read()


def _messages(chunks: Iterable[Chunk], new: bool) -> list[Sent]:
    """One party's bytes, cut after each whole message. The last takes whatever follows it."""
    kept = list(chunks)
    stream = b"".join(chunk.content for chunk in kept)
    frames = list(_frames(stream, _GREETING_BYTES * new))
    first = next((i for i, each in enumerate(frames) if not each.flags & _COMMAND), len(frames))
    handshake = {
        "the ZMTP greeting": stream[: _GREETING_BYTES * new],
        "the ZMTP commands": _commands(frames[:first]),
    }
    cuts = [i for i, each in enumerate(frames, 1) if not each.flags & (_COMMAND | _MORE)][:-1]
    offsets = [0, *(frames[cut - 1].end for cut in cuts), len(stream)]
    ends = list(accumulate(len(chunk.content) for chunk in kept))
    messages = []
    for index, (start, stop) in enumerate(zip([first, *cuts], [*cuts, len(frames)], strict=True)):
        begin, end = offsets[index : index + 2]
        at = kept[bisect_left(ends, end)].at if kept else 0.0
        messages.append(Sent.read(stream[begin:end], at, frames[start:stop], handshake))
    return messages


def _commands(frames: Iterable[_Frame]) -> bytes:
    return b"".join(bytes([flags]) + body for flags, body, _ in frames if flags & _COMMAND)


def _frames(stream: bytes, at: int) -> Iterator[_Frame]:
    while at < len(stream):
        flags = stream[at]
        start = at + 1 + (8 if flags & _LONG else 1)
        at = start + int.from_bytes(stream[at + 1 : start])
        yield _Frame(flags, stream[start:at], at)
