import contextlib

import msgspec
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from parties import wire
from protocols.errors import InvalidMessage
from tests.parties.toy import Toy
from tests.samples import random_model

CHOICE = wire.Choice("toy", "clear", "films")
DESCRIPTOR = Toy().describe(Toy().declare(random_model(5, 2)))
MESSAGES = [
    wire.Describe(CHOICE),
    wire.pack(DESCRIPTOR),
    wire.Ask(CHOICE, bytes(32), [b"key"], [b"one", b"two"]),
    wire.Answer([b"three"]),
    wire.Refuse("busy", "Try later."),
]


@pytest.mark.parametrize("message", MESSAGES)
def test_a_message_survives_and_no_truncation_does(message):
    frame = wire.encode(message)
    assert wire.decode(frame, type(message)) == message
    for length in range(len(frame)):
        with pytest.raises(InvalidMessage):
            wire.decode(frame[:length], type(message))


def test_version_1_keeps_its_bytes():
    assert wire.encode(wire.Answer([b"ab"])) == b"CREC\x01\x04\x81\xabciphertexts\x91\xc4\x02ab"
    assert [wire.encode(message)[5] for message in MESSAGES] == [1, 2, 3, 4, 5]


def test_a_version_mismatch_names_both_versions():
    with pytest.raises(wire.WrongVersion, match=r"version 7.*version 1"):
        wire.kind_of(b"CREC\x07\x01")


@pytest.mark.parametrize(
    "body",
    [{"ciphertexts": [1]}, {"ciphertexts": [], "extra": 1}, {}, {"ciphertexts": [b""] * 1_100_000}],
)
def test_wrong_shapes_are_refused(body):
    with pytest.raises(InvalidMessage, match="malformed"):
        wire.decode(b"CREC\x01\x04" + msgspec.msgpack.encode(body), wire.Answer, 10**7)


def test_size_and_kind_are_checked_before_parsing():
    with pytest.raises(InvalidMessage, match="at most"):
        wire.decode(b"CREC\x01\x04" + bytes(10_000), wire.Answer, 1000)
    with pytest.raises(InvalidMessage, match="Expected the message Ask"):
        wire.decode(b"CREC\x01\x04", wire.Ask)


@given(st.sampled_from(MESSAGES), st.integers(0, 400), st.binary(min_size=1, max_size=6))
def test_damage_raises_nothing_but_a_refusal(message, position, damage):
    frame = wire.encode(message)
    position %= len(frame)
    frame[position : position + len(damage)] = damage
    with contextlib.suppress(InvalidMessage):
        decoded = wire.decode(frame, type(message))
        assert type(decoded) is type(message)
        if isinstance(decoded, wire.Description):
            wire.unpack(decoded)


def test_the_descriptor_keeps_large_integers():
    assert DESCRIPTOR.parameters["offset"] > 2**64
    assert wire.unpack(wire.pack(DESCRIPTOR)) == DESCRIPTOR


@pytest.mark.parametrize(
    ("make_text", "cause"),
    [
        (lambda: b" " * (wire.MAX_DESCRIPTOR_BYTES + 1), "unpacks to over"),
        (lambda: b'{"parameters":{"a":' + b"[" * 100_000, "malformed"),
        (lambda: msgspec.json.encode(DESCRIPTOR).replace(b'"dim":2', b'"dim":0'), "dimension"),
    ],
)
def test_bad_descriptors_are_refused(make_text, cause):
    with pytest.raises(InvalidMessage, match=cause):
        wire.unpack(wire.Description(zstandard.compress(make_text())))
