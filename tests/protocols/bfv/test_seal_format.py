import os
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
import tenseal.sealapi as seal
from hypothesis import given
from hypothesis import strategies as st

from protocols.errors import InvalidMessage
from protocols.he.bfv import bitpack, scratch, seal_format
from protocols.he.bfv.keys import SecretKey
from protocols.he.bfv.layout import RELINEARIZE, SWAP, Layout
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.ring import Ring, ring_of

DEGREE = 8192
PRIMES = tuple(prime.value() for prime in seal.CoeffModulus.Create(DEGREE, [50, 45, 52]))
PARAMETERS = Parameters(seal_format.VERSION, DEGREE, PRIMES, (65537, 114689), (), 1, 1)
LAYOUT = Layout.of(DEGREE, 4, 2)
LEVELS = {RELINEARIZE: 2, SWAP: 2, 1: 2}
SLOTS = np.arange(DEGREE)


@pytest.fixture(scope="module")
def secret():
    return SecretKey(PARAMETERS)


@pytest.fixture(scope="module")
def keys(secret):
    return secret.public_keys(LAYOUT, LEVELS)


@given(st.lists(st.integers(2, 2**60 - 1), min_size=1, max_size=4), st.integers(1, 3))
def test_packing_loses_nothing_and_wastes_nothing(primes, polynomials):
    rng = np.random.default_rng(0)
    words = np.stack([rng.integers(0, p, (polynomials, 128), np.uint64) for p in primes], axis=1)
    words[0, :, 0] = [p - 1 for p in primes]
    packed = bitpack.pack(words, primes)
    assert len(packed) * 8 == polynomials * 128 * sum(p.bit_length() for p in primes)
    assert np.array_equal(bitpack.unpack(packed, polynomials, primes, 128), words)


def test_sizes_follow_from_the_parameters(secret, keys):
    assert len(secret.encrypt(0, SLOTS)) == seal_format.seeded_size(PRIMES[:-1], DEGREE)
    assert len(keys.encryption) == seal_format.whole_size(PRIMES, DEGREE)
    assert len(keys.switching[1]) == seal_format.switching_key_size(PRIMES, DEGREE, 2)


@pytest.mark.parametrize("lane", [0, 1])
def test_one_key_set_serves_every_plaintext_modulus(secret, keys, lane):
    ring = ring_of(PARAMETERS, lane)
    x = ring.format.load_seeded(secret.encrypt(lane, SLOTS))
    for step in (1, SWAP):
        element = LAYOUT.galois_element(step)
        key = ring.format.load_galois_key(element, keys.switching[step], 2)
        ring.evaluator.apply_galois_inplace(x, element, key)
    ring.evaluator.square_inplace(x)
    ring.evaluator.relinearize_inplace(
        x, ring.format.load_relin_key(keys.switching[RELINEARIZE], 2)
    )
    ring.evaluator.add_inplace(
        x, ring.encrypt_zero(ring.format.load_public_key(keys.encryption), 2)
    )
    x = ring.format.load(ring.format.dump(ring.lower(x, 1)), 1)
    expected = np.roll(SLOTS.reshape(2, -1), -1, axis=1)[::-1].ravel() ** 2 % ring.t
    assert np.array_equal(secret.decrypt(lane, x), expected)


def test_noise_is_read_back_exactly(secret):
    ring = ring_of(PARAMETERS, 0)
    x = ring.format.load_seeded(secret.encrypt(0, SLOTS))
    before = np.array(secret.noise(0, x))
    words = ring.format.words(x).copy()
    words[0, :, 5] = (words[0, :, 5] + 1000) % np.array(PRIMES[:2], np.uint64)
    change = np.array(secret.noise(0, ring.format.from_words(words))) - before
    assert 3.1 < before.std() < 3.4
    assert change[5] == pytest.approx(1000)
    assert np.count_nonzero(change) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-1], lambda b: b + b"\0", lambda b: b"", lambda b: b"\xff" * len(b)]
)
def test_damaged_objects_never_reach_seal(secret, keys, damage):
    format = ring_of(PARAMETERS, 0).format
    for load, data in [
        (format.load_seeded, secret.encrypt(0, SLOTS)),
        (format.load_public_key, keys.encryption),
        (lambda data: format.load_relin_key(data, 2), keys.switching[RELINEARIZE]),
    ]:
        with pytest.raises(InvalidMessage):
            load(damage(data))


def use_a_second_lane():
    secret = SecretKey(PARAMETERS)
    x = ring_of(PARAMETERS, 1).format.load_seeded(secret.encrypt(1, SLOTS))
    assert np.array_equal(secret.decrypt(1, x), SLOTS)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files in memory")
@pytest.mark.parametrize("old_libc", [False, True])
def test_a_python_without_memfd_still_writes_no_file(old_libc, monkeypatch, tmp_path, caplog):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    if old_libc:
        libc = SimpleNamespace(syscall=scratch._libc().syscall)
        monkeypatch.setattr(scratch, "_libc", lambda: libc)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    use_a_second_lane()
    assert not caplog.text


def test_a_file_that_must_be_used_is_warned_of_once_and_wiped(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(scratch, "_DESCRIPTORS", str(tmp_path / "absent"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with scratch.scratch_file() as path:
        os.link(path, trace := tmp_path / "trace")
        trace.write_bytes(b"public")
    assert trace.read_bytes() == bytes(6) and not caplog.text
    use_a_second_lane()
    assert caplog.text.count(f"secret key passes through a private file in {tmp_path}") == 1
    assert list(tmp_path.iterdir()) == [trace]


def test_seal_does_not_raise_on_bad_parameters_so_we_do():
    with pytest.raises(InvalidMessage, match="SEAL refuses"):
        Ring(4096, PRIMES, 65537)


def test_a_public_key_of_zeros_is_refused(keys):
    with pytest.raises(InvalidMessage, match="degenerate"):
        ring_of(PARAMETERS, 0).format.load_public_key(bytes(len(keys.encryption)))


def test_a_key_cut_down_to_a_level_still_switches_there(secret):
    ring, element = ring_of(PARAMETERS, 0), LAYOUT.galois_element(SWAP)
    data = secret.public_keys(LAYOUT, {SWAP: 1}).switching[SWAP]
    x = ring.lower(ring.format.load_seeded(secret.encrypt(0, SLOTS)), 1)
    ring.evaluator.apply_galois_inplace(x, element, ring.format.load_galois_key(element, data, 1))
    assert len(data) < 0.4 * seal_format.switching_key_size(PRIMES, DEGREE, 2)
    assert np.array_equal(secret.decrypt(0, x), SLOTS.reshape(2, -1)[::-1].ravel())
