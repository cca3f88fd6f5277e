"""What the halves of every Paillier protocol share: integers in, a packed reply out.

Before sanitising, a ciphertext's randomiser is a function of the weights, and the Client can
extract it. `sanitise` multiplies each reply ciphertext by `r^n`, with a fresh r uniform among the
units modulo n. The result is a uniform encryption of its plaintext.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import partial

from phe import PaillierPrivateKey, PaillierPublicKey

from data.ratings import Row
from protocols.errors import InvalidMessage
from protocols.he.paillier import ciphertexts, encryption, keys
from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.packing import Packing
from protocols.interface import ClientHalf, Evaluated, Query, Reply, ServerHalf, check_noise
from protocols.workers import Workers


class PaillierClient(ClientHalf):
    def __init__(self, packing: Packing, workers: Workers) -> None:
        self.packing = packing
        self._workers = workers
        self._key = keys.generate(packing.key_bits)
        self.private_key: PaillierPrivateKey = self._key.private
        self.public_key: PaillierPublicKey = self.private_key.public_key
        self._used = False

    @abstractmethod
    def plaintexts(self, row: Row) -> list[int]:
        """The integers to encrypt, one in each ciphertext."""

    def encrypt(self, row: Row) -> Query:
        if self._used:
            raise RuntimeError("A key pair serves one query. Build a new Client for the next.")
        plaintexts = self.plaintexts(row)
        self._used = True
        size = math.ceil(len(plaintexts) / self._workers.count)
        shares = [plaintexts[i : i + size] for i in range(0, len(plaintexts), size)]
        encrypted = self._workers.map(partial(encryption.encrypt, self._key), shares)
        return Query(
            [keys.encode_public_key(self.public_key)],
            ciphertexts.encode(self.public_key, [c for share in encrypted for c in share]),
        )

    def decrypt(self, reply: Reply) -> list[int]:
        packed = ciphertexts.parse(self.public_key, reply.ciphertexts, len(self.packing.blocks))
        plaintexts = self._workers.map(self.private_key.raw_decrypt, [int(c) for c in packed])
        return self.packing.unpack(plaintexts)

    def reveal(self) -> list[bytes]:
        """The two primes."""
        return [
            x.to_bytes(-(-x.bit_length() // 8)) for x in (self.private_key.p, self.private_key.q)
        ]


class PaillierServer(ServerHalf):
    """Output i is slot i of `circuit`, plus `bias[i]`, plus noise of at most `max_noise`."""

    def __init__(
        self, packing: Packing, inputs: int, bias: Sequence[int], max_noise: int, workers: Workers
    ) -> None:
        self.packing = packing
        self.operations = Counter(plaintext_additions=len(packing.blocks))
        """A subclass adds those of its circuit."""
        self._inputs = inputs
        self._bias = bias
        self._max_noise = max_noise
        self._workers = workers

    @abstractmethod
    def circuit(self, key: PaillierPublicKey, inputs: Sequence[Ciphertext]) -> list[Ciphertext]:
        """From checked inputs to outputs joined as `Packing.join` does."""

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        key = self._public_key(query)
        inputs = ciphertexts.parse(key, query.ciphertexts, self._inputs)
        offsets = self.packing.pack(self._bias if noise is None else self._noisy_bias(noise))
        outputs = [
            ciphertexts.add_plain(key, joined, offset)
            for joined, offset in zip(self.circuit(key, inputs), offsets, strict=True)
        ]
        return Evaluated(ciphertexts.encode(key, outputs), query.keys[0], dict(self.operations))

    def sanitise(self, evaluated: Evaluated) -> Reply:
        key = keys.parse_public_key(evaluated.public_key)
        raw = ciphertexts.parse(key, evaluated.raw, len(self.packing.blocks))
        fresh = self._workers.map(partial(ciphertexts.rerandomise, key), raw)
        return Reply(ciphertexts.encode(key, fresh))

    def _public_key(self, query: Query) -> PaillierPublicKey:
        if len(query.keys) != 1:
            raise InvalidMessage(f"A Paillier query holds one key, not {len(query.keys)}.")
        key = keys.parse_public_key(query.keys[0])
        if key.n.bit_length() != self.packing.key_bits:
            raise InvalidMessage(f"The descriptor asks for a {self.packing.key_bits}-bit key.")
        return key

    def _noisy_bias(self, noise: Sequence[int]) -> list[int]:
        check_noise(noise, len(self._bias), self._max_noise)
        return [bias + int(e) for bias, e in zip(self._bias, noise, strict=True)]
