"""All that this project knows of SEAL's byte format.

SEAL never parses bytes from the other party. The wire carries bare residues and seeds, whose
length the parameters fix; the headers, sizes and `parms_id` around them are written here. That
shuts out short keys and decompression bombs, and lets one key serve every plaintext modulus.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tenseal.sealapi as seal
import zstandard

from protocols.errors import InvalidMessage
from protocols.he.bfv.bitpack import Words, pack, packed_size, unpack
from protocols.he.bfv.scratch import scratch_file

SealObject = Any

_HEADER = struct.Struct("<HBBBBHQ")  # magic, header size, major, minor, compression, 0, size
_CIPHERTEXT = struct.Struct("<4Q?3QdQ")  # parms_id, NTT, size, degree, primes, scale, correction
_PLAINTEXT = struct.Struct("<4QQd")  # parms_id, words, scale
_PARMS_ID = struct.Struct("<4Q")
_COUNT = struct.Struct("<Q")
_MAGIC = 0xA15E
_BLAKE2XB = b"\x01"
_SEED_BYTES = 64
_WORDS_AT = _CIPHERTEXT.size + _HEADER.size + _COUNT.size

_version = seal.Serialization.SEALHeader()
VERSION = f"{_version.version_major}.{_version.version_minor}"


class SealFormat:
    """Converts between wire bytes and the objects of one SEAL context."""

    def __init__(self, context: SealObject) -> None:
        self._context = context
        key_level = context.key_context_data()
        self._degree: int = key_level.parms().poly_modulus_degree()
        self._primes: list[int] = [prime.value() for prime in key_level.parms().coeff_modulus()]
        self._ids: dict[int, list[int]] = {}
        while key_level is not None:
            self._ids[len(key_level.parms().coeff_modulus())] = key_level.parms_id()
            key_level = key_level.next_context_data()

    def parms_id(self, level: int) -> list[int]:
        return self._ids[level]

    def words(self, ciphertext: SealObject) -> Words:
        """The coefficients of a ciphertext or a public key."""
        return self._parse(_members(ciphertext))[0]

    def from_words(self, words: Words, scale: float = 1.0, ntt: bool = False) -> SealObject:
        return self._load(seal.Ciphertext(), self._ciphertext(words, ntt, scale=scale))

    def plaintext(self, coefficients: Words) -> SealObject:
        """From residues modulo the plaintext modulus."""
        array = [_COUNT.pack(len(coefficients)), coefficients.astype("<u8").tobytes()]
        header = _PLAINTEXT.pack(0, 0, 0, 0, len(coefficients), 1.0)
        return self._load(seal.Plaintext(), [header, *_framed(array)])

    def coefficients(self, plaintext: SealObject) -> Words:
        """SEAL leaves out a plaintext's leading zeros, and this puts them back."""
        members = _members(plaintext)[_PLAINTEXT.size + _HEADER.size + _COUNT.size :]
        words = np.frombuffer(members, "<u8")
        return np.pad(words, (0, self._degree - len(words)))

    def dump(self, ciphertext: SealObject) -> bytes:
        """Wire bytes of a ciphertext, seeded or whole, or of a public key."""
        words, seed = self._parse(_members(ciphertext))
        return pack(words, self._primes[: words.shape[1]]) + seed

    def load(self, data: bytes, level: int, scale: float = 1.0, ntt: bool = False) -> SealObject:
        return self.from_words(unpack(data, 2, self._primes[:level], self._degree), scale, ntt)

    def load_seeded(self, data: bytes, scale: float = 1.0, ntt: bool = False) -> SealObject:
        """A fresh symmetric encryption."""
        words, seed = split_seeded(data, self._primes[:-1], self._degree)
        return self._load(seal.Ciphertext(), self._ciphertext(words, ntt, seed, scale))

    def load_public_key(self, data: bytes) -> SealObject:
        return self.public_key_from(public_key_words(data, self._primes, self._degree))

    def public_key_from(self, words: Words) -> SealObject:
        """A public key is one modulo each prime, so this context may have just the first few."""
        own = words[:, : len(self._primes)]
        return self._load(seal.PublicKey(), self._ciphertext(own, ntt=True))

    def dump_switching_key(self, keys: SealObject, level: int) -> bytes:
        """Wire bytes of a seeded relinearization key, or of a single seeded Galois key.

        Switching at `level` reads only that many digits, and of each only the residues of that many
        primes and the special one. The rest stay behind.
        """
        members = _members(keys)
        at = _PARMS_ID.size + _COUNT.size
        while _COUNT.unpack_from(members, at)[0] == 0:
            at += _COUNT.size
        at += _COUNT.size
        parts = []
        for _ in range(level):
            size = _HEADER.unpack_from(members, at)[-1]
            words, seed = self._parse(members[at + _HEADER.size : at + size])
            parts += [pack(words[:, [*range(level), -1]], _key_primes(self._primes, level)), seed]
            at += size
        return b"".join(parts)

    def load_relin_key(self, data: bytes, level: int) -> SealObject:
        return self._load(seal.RelinKeys(), self._switching_key(0, data, level))

    def load_galois_key(self, element: int, data: bytes, level: int) -> SealObject:
        return self._load(seal.GaloisKeys(), self._switching_key(element >> 1, data, level))

    def adopt_secret_key(self, secret_key: SealObject) -> SealObject:
        """The same secret, from a context that differs in its plaintext modulus alone."""
        members = _members(secret_key)
        key_id = _PARMS_ID.pack(*self._ids[len(self._primes)])
        return self._load(seal.SecretKey(), [key_id, members[_PARMS_ID.size :]])

    def secret_words(self, secret_key: SealObject) -> memoryview:
        return _members(secret_key)[_PLAINTEXT.size + _HEADER.size + _COUNT.size :]

    def secret_as_plaintext(self, secret_key: SealObject, level: int) -> SealObject:
        """The secret polynomial in NTT form, to multiply a ciphertext of this level by."""
        count = level * self._degree
        words = self.secret_words(secret_key)[: 8 * count]
        header = _PLAINTEXT.pack(*self._ids[level], count, 1.0)
        return self._load(seal.Plaintext(), [header, *_framed([_COUNT.pack(count), words])])

    def _parse(self, members: memoryview) -> tuple[Words, bytes]:
        level = _CIPHERTEXT.unpack_from(members)[7]
        count = _COUNT.unpack_from(members, _WORDS_AT - _COUNT.size)[0]
        words = np.frombuffer(members, "<u8", count, _WORDS_AT).reshape(-1, level, self._degree)
        return words, bytes(members[_WORDS_AT + words.nbytes + _HEADER.size + len(_BLAKE2XB) :])

    def _ciphertext(
        self, words: Words, ntt: bool, seed: bytes = b"", scale: float = 1.0
    ) -> list[Any]:
        polynomials, level, degree = words.shape
        size = polynomials + bool(seed)
        array = [_COUNT.pack(words.size), np.ascontiguousarray(words, "<u8").data.cast("B")]
        return [
            _CIPHERTEXT.pack(*self._ids[level], ntt, size, degree, level, scale, 1),
            *_framed(array),
            *(_framed([_BLAKE2XB, seed]) if seed else []),
        ]

    def _switching_key(self, index: int, data: bytes, level: int) -> list[Any]:
        """A table of keys that is empty up to `index`. Residues that stayed behind are zero."""
        digits, every = key_digits(data, self._primes, self._degree, level), len(self._primes)
        members = [
            _PARMS_ID.pack(*self._ids[every]),
            _COUNT.pack(index + 1),
            _COUNT.pack(0) * index,
            _COUNT.pack(every - 1),
        ]
        for digit in range(every - 1):
            words, seed = np.zeros((1, every, self._degree), np.uint64), bytes(_SEED_BYTES)
            if digit < level:
                words[:, [*range(level), -1]], seed = next(digits)
            members += _framed(self._ciphertext(words, True, seed))
        return members

    def _load(self, target: SealObject, members: list[Any]) -> SealObject:
        with scratch_file(secret=isinstance(target, seal.SecretKey)) as path:
            with open(path, "wb") as file:
                file.writelines(_framed(members))
            target.load(self._context, path)
        return target


def public_key_words(data: bytes, primes: Sequence[int], degree: int) -> Words:
    words = unpack(data, 2, primes, degree)
    # An encryption of zero under such a key would not re-randomise anything.
    if np.count_nonzero(words) < words.size - degree // 64:
        raise InvalidMessage("The BFV public key is degenerate.")
    return words


def split_seeded(
    data: bytes | memoryview, primes: Sequence[int], degree: int
) -> tuple[Words, bytes]:
    """The first polynomial, and the seed of the second."""
    return unpack(memoryview(data)[:-_SEED_BYTES], 1, primes, degree), bytes(data[-_SEED_BYTES:])


def key_digits(
    data: bytes, primes: Sequence[int], degree: int, level: int
) -> Iterator[tuple[Words, bytes]]:
    """Each digit of a switching key, over the first `level` primes and the special one."""
    expected = switching_key_size(primes, degree, level)
    if len(data) != expected:
        raise InvalidMessage(f"A BFV key has {len(data):,} bytes, not {expected:,}.")
    size, view = expected // level, memoryview(data)
    for at in range(0, expected, size):
        yield split_seeded(view[at : at + size], _key_primes(primes, level), degree)


def whole_size(primes: Sequence[int], degree: int) -> int:
    """Wire bytes of a ciphertext or a public key over these primes."""
    return packed_size(2, primes, degree)


def seeded_size(primes: Sequence[int], degree: int) -> int:
    return packed_size(1, primes, degree) + _SEED_BYTES


def switching_key_size(primes: Sequence[int], degree: int, level: int) -> int:
    return level * seeded_size(_key_primes(primes, level), degree)


def _key_primes(primes: Sequence[int], level: int) -> list[int]:
    return [*primes[:level], primes[-1]]


def _framed(members: list[Any]) -> list[Any]:
    size = _HEADER.size + sum(map(len, members))
    version = _version.version_major, _version.version_minor
    return [_HEADER.pack(_MAGIC, _HEADER.size, *version, 0, 0, size), *members]


def _members(source: SealObject) -> memoryview:
    """What SEAL saves for one of our own objects, less the outer header and the compression."""
    with scratch_file(secret=isinstance(source, seal.SecretKey)) as path:
        source.save(path)
        with open(path, "rb") as file:
            file.seek(_HEADER.size)
            compressed = file.read()
    return memoryview(zstandard.ZstdDecompressor().decompressobj().decompress(compressed))
