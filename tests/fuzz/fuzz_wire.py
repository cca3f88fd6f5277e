"""Fuzz the wire parser, and what a Client works out from a descriptor.

The two atheris targets run outside CI:

    pip install -e '.[fuzz]'
    python -m tests.fuzz.fuzz_wire DIR/wire -max_total_time=120
    python -m tests.fuzz.fuzz_seal_format DIR/seal -max_total_time=120

Anything but a refusal is a finding: its input is saved beside the folder, and giving that file
after the folder replays it. Only Python code guides the search; msgspec, zstd and SEAL are not
instrumented, so a memory error in them shows only if it crashes.
"""

import contextlib
import sys
from pathlib import Path

import atheris
import msgspec
import zstandard

with atheris.instrument_imports(include=["parties", "protocols"]):
    from data.errors import InputError
    from parties.net import wire
    from protocols import registry
    from protocols.errors import Refusal
    from protocols.models.kinds import KINDS

from tests.samples import random_model

PROTOCOLS = [protocol for kind in KINDS for protocol in registry.serving(kind)]
EDGES = [0, 1, -1, 2, 3, 20, 32, -32, 1024, 4096, 8192, 16384, 2**16, 2**60, 2**64, 10**400]
EDGES += [0.5, 1e-9, 1e3, 1e6, -1e6, 5e-324, 1e308, None, True, "", "normalised", [], {}]


def descriptors():
    declared = PROTOCOLS[0].declare(random_model(3, 2))
    for protocol in PROTOCOLS:
        with contextlib.suppress(InputError):
            yield msgspec.json.encode(protocol.describe(declared))


DESCRIPTORS = list(dict.fromkeys(descriptors()))


def read_frame(frame):
    kind = wire.kind_of(frame)
    message = wire.decode(frame, kind, 1 << 16)
    assert wire.decode(wire.encode(message), kind, 1 << 16) == message
    if kind is wire.Description:
        wire.unpack(message)


def read_descriptor(text):
    descriptor = wire.unpack(wire.Description(zstandard.compress(text, 1)))
    for protocol in PROTOCOLS:
        if (protocol.name, protocol.scheme) == (descriptor.protocol, descriptor.scheme):
            limits = protocol.limits(descriptor)
            assert limits.query_bytes > 0 < limits.reply_bytes
            assert 1 <= protocol.client_workers(descriptor, 4) <= 4
            assert protocol.denominator(descriptor.declared) > 0
            return


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def edit_descriptor(edits):
    """Changed bytes seldom leave JSON that parses, so this changes whole values."""
    tree = msgspec.json.decode(DESCRIPTORS[sum(edits[:1]) % len(DESCRIPTORS)])
    spots = list(places(tree))
    for where, what in zip(edits[1:16:2], edits[2:16:2], strict=False):
        holder, key = spots[where % len(spots)]
        holder[key] = EDGES[what % len(EDGES)] if what < 192 else what - 208
    read_descriptor(msgspec.json.encode(tree))


def one_input(data):
    with contextlib.suppress(Refusal):
        (read_frame, read_descriptor, edit_descriptor)[sum(data[:1]) % 3](data[1:])


def seeds():
    choice = wire.Choice("pretrained", "bfv", "films")
    for message in (
        wire.Describe(choice),
        wire.Description(zstandard.compress(DESCRIPTORS[0])),
        wire.Ask(choice, bytes(32), [b"key"], [b"one", b"two"]),
        wire.Answer([b"three"]),
        wire.Refuse("busy", "Later."),
        wire.Browse(),
        wire.Menu([wire.Listing("films", "pretrained", "bfv", "cryptorec", 3, False)], 5000),
    ):
        yield b"\0" + wire.encode(message)
    for number, text in enumerate(DESCRIPTORS):
        yield b"\1" + text
        yield bytes([2, number, 20, 1])


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    # libFuzzer takes either folders to grow or files to replay.
    replay = any(Path(word).is_file() for word in sys.argv[2:])
    words = [sys.argv[0], *sys.argv[2:]] if replay else sys.argv
    atheris.Setup([*words, "-len_control=0", f"-artifact_prefix={corpus}-"], one_input)
    atheris.Fuzz()
