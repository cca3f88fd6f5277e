import contextlib

import msgspec
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from parties.net import wire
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
    wire.Browse(),
    wire.Menu([wire.Listing("films", "toy", "clear", "cryptorec", 5, False)], 5000),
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
    assert [wire.encode(message)[5] for message in MESSAGES] == [1, 2, 3, 4, 5, 6, 7]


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


NAMES = st.text(st.characters(categories=["L", "N", "P"]), max_size=wire.MAX_NAME)
CHOICES, PARTS = st.builds(wire.Choice, NAMES, NAMES, NAMES), st.lists(st.binary(), max_size=5)
LISTINGS = st.builds(wire.Listing, *[NAMES] * 4, st.integers(1, 65_536), st.booleans())
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.binary() | NAMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)


@given(
    st.builds(wire.Describe, CHOICES)
    | st.builds(wire.Ask, CHOICES, st.binary(min_size=32, max_size=32), PARTS, PARTS)
    | st.builds(wire.Answer, PARTS)
    | st.builds(wire.Menu, st.lists(LISTINGS, min_size=1, max_size=3), st.integers(0, 2**40))
)
def test_any_message_survives(message):
    frame = wire.encode(message)
    assert wire.decode(frame, wire.kind_of(frame), 10**6) == message


@given(st.sampled_from([m for m in MESSAGES if m.__struct_fields__]), st.integers(0, 3), VALUES)
def test_any_value_in_a_field_is_refused_or_kept_as_it_came(message, position, value):
    frame = wire.encode(message)
    body = msgspec.msgpack.decode(frame[6:])
    body[list(body)[position % len(body)]] = value
    changed = frame[:6] + msgspec.msgpack.encode(body)
    with contextlib.suppress(InvalidMessage):
        assert wire.encode(wire.decode(changed, type(message), 10**6)) == changed


def test_a_menu_cannot_hold_terminal_escapes():
    frame = wire.encode(MESSAGES[-1]).replace(b"films", b"\x1b[2Js")
    with pytest.raises(InvalidMessage, match="control character"):
        wire.decode(frame, wire.Menu)


def test_the_descriptor_keeps_large_integers():
    assert DESCRIPTOR.parameters["offset"] > 2**64
    assert wire.unpack(wire.pack(DESCRIPTOR)) == DESCRIPTOR


@pytest.mark.parametrize(
    ("make_text", "cause"),
    [
        (lambda: b" " * (wire.MAX_DESCRIPTOR_BYTES + 1), "unpacks to over"),
        (lambda: b'{"parameters":{"a":' + b"[" * 100_000, "malformed"),
        (lambda: b'{"parameters":{"a":[' + b"[]," * 600_000, "commas and brackets"),
        (lambda: msgspec.json.encode(DESCRIPTOR).replace(b'"dim":2', b'"dim":0'), "dimension"),
    ],
)
def test_bad_descriptors_are_refused(make_text, cause):
    with pytest.raises(InvalidMessage, match=cause):
        wire.unpack(wire.Description(zstandard.compress(make_text())))
