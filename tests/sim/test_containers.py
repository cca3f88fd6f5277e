"""The searches look inside what the usual libraries write."""

import base64
import bz2
import gzip
import io
import json
import lzma
import os
import pickle
import zlib
from compression import zstd

import msgspec
import numpy as np
import pytest
import tenseal

from sim.evidence import containers

SECRET = np.random.default_rng(1).bytes(31) + b"\x01"
"""Fixed, since a few random ones are not found: see the limit in docs/reference/security.md."""


def as_npz(data):
    np.savez_compressed(file := io.BytesIO(), key=np.frombuffer(data, np.uint8))
    return file.getvalue()


WRAPPERS = {
    "zstd": zstd.compress,
    "gzip": gzip.compress,
    "zlib": zlib.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "base64": base64.b64encode,
    "base64 for URLs": base64.urlsafe_b64encode,
    "base64 in lines": base64.encodebytes,
    "hex": lambda data: data.hex().encode(),
    "JSON": lambda data: json.dumps({"a": [1, {"b": base64.b64encode(data).decode()}]}).encode(),
    "text": lambda data: b"name=a; key: " + data.hex().encode() + b"\n",
    "MessagePack": lambda data: msgspec.msgpack.encode({"key": data}),
    "pickle": lambda data: pickle.dumps([1.5, {"key": data}]),
    "npz": as_npz,
    "after a header": lambda data: b"\0\0\1\x80" + zlib.compress(data) + b"\xff\xfe",
}


def held(message):
    return [piece.value for piece in containers.unpack([("it", message)]).pieces]


@pytest.mark.parametrize("inner", WRAPPERS)
def test_each_encoding_is_opened_within_each_other(inner):
    for name, outer in WRAPPERS.items():
        found = held(outer(WRAPPERS[inner](SECRET * 4)))
        assert any(isinstance(x, bytes) and SECRET in x for x in found), name


@pytest.mark.parametrize("write", [str, json.dumps, lambda x: f"p={x}, q=5"])
def test_a_number_in_decimal_is_read(write):
    number = int.from_bytes(SECRET)
    assert number in held(
        gzip.compress(write([number] if write is json.dumps else number).encode())
    )


def test_tenseals_protobuf_gives_up_a_secret_key():
    context = tenseal.context(tenseal.SCHEME_TYPE.BFV, 4096, plain_modulus=1032193)
    words = context.secret_key().data.data()
    start = b"".join(words.data(index).to_bytes(8, "little") for index in range(8))
    for with_key in False, True:
        found = held(context.serialize(save_secret_key=with_key))
        assert any(isinstance(x, bytes) and start in x for x in found) == with_key


def test_a_pickle_is_never_run(tmp_path):
    class Harmful:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    assert b"mkdir" in held(pickle.dumps(Harmful()))
    assert not any(tmp_path.iterdir())


def test_a_limit_that_is_reached_is_reported(monkeypatch):
    deep = SECRET * 4
    for _ in range(containers.MOST_DEPTH + 1):
        assert not containers.unpack([("it", deep)]).cut_short
        deep = zlib.compress(deep)
    assert containers.unpack([("it", deep)]).cut_short
    monkeypatch.setattr(containers, "MOST_BYTES", 10**6)
    bomb = containers.unpack([("it", zlib.compress(bytes(10**8)))])
    assert bomb.cut_short and bomb.unpacked_bytes < 10**7
    archives = [("it", as_npz(bytes(400_000)))]
    assert not containers.unpack(archives).cut_short
    assert containers.unpack(archives * 3).cut_short


def test_an_encrypted_archive_is_left_whole():
    archive = bytearray(as_npz(SECRET))
    archive[archive.index(b"PK\x01\x02") + 8] |= 1
    assert bytes(archive) in held(bytes(archive))


def test_random_bytes_are_left_whole():
    rng = np.random.default_rng(0)
    assert sum(len(held(rng.bytes(72))) > 1 for _ in range(2000)) <= 2
