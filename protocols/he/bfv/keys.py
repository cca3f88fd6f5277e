"""The Client's keys, and the order in which the public ones travel.

A Galois key takes megabytes, so the Client sends about six and the Server composes the other
rotations. A key is cut down to the highest level at which the circuit uses it.
"""

import secrets
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import tenseal.sealapi as seal

from data.ratings import Indices
from protocols.errors import InvalidMessage
from protocols.he.bfv.layout import RELINEARIZE, Layout
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.ring import Ring, ring_of
from protocols.he.bfv.seal_format import SealObject


@dataclass(frozen=True)
class PublicKeys:
    """As wire bytes, which are the same for every lane."""

    encryption: bytes
    switching: dict[int, bytes]
    """By step, in the order of `Forecast.key_levels`."""

    def to_list(self) -> list[bytes]:
        return [self.encryption, *self.switching.values()]

    @classmethod
    def from_list(cls, keys: Sequence[bytes], steps: Collection[int]) -> Self:
        if len(keys) != 1 + len(steps):
            raise InvalidMessage(f"The query has {len(keys)} keys, not {1 + len(steps)}.")
        return cls(keys[0], dict(zip(steps, keys[1:], strict=True)))


class SecretKey:
    """A fresh secret from the system's secure randomness, shared by all lanes."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._secrets = {0: seal.KeyGenerator(ring_of(parameters, 0).context).secret_key()}

    def _lane(self, lane: int) -> tuple[Ring, SealObject]:
        """No ring is kept here: a large one takes hundreds of megabytes for each lane."""
        ring = ring_of(self._parameters, lane)
        if lane not in self._secrets:
            self._secrets[lane] = ring.format.adopt_secret_key(self._secrets[0])
        return ring, self._secrets[lane]

    def public_keys(self, layout: Layout, levels: Mapping[int, int]) -> PublicKeys:
        ring, secret = self._lane(0)
        generator, encryption = seal.KeyGenerator(ring.context, secret), seal.PublicKey()
        generator.create_public_key(encryption)

        def create(step: int) -> SealObject:
            if step == RELINEARIZE:
                return generator.create_relin_keys()
            return generator.create_galois_keys([layout.galois_element(step)])

        dump = ring.format.dump_switching_key
        switching = {step: dump(create(step), level) for step, level in levels.items()}
        return PublicKeys(ring.format.dump(encryption), switching)

    def encrypt(self, lane: int, slots: Indices) -> bytes:
        ring, secret = self._lane(lane)
        encryptor = seal.Encryptor(ring.context, secret)
        return ring.format.dump(encryptor.encrypt_symmetric(ring.encode(slots)))

    def decrypt(self, lane: int, ciphertext: SealObject) -> Indices:
        (ring, secret), plaintext = self._lane(lane), seal.Plaintext()
        seal.Decryptor(ring.context, secret).decrypt(ciphertext, plaintext)
        return ring.decode(plaintext)

    def decrypt_blinded(self, lane: int, ciphertext: SealObject) -> Indices:
        """The slots modulo `t`, of either sign. SEAL and its bindings take longer over some values
        than others, so they see these only under a one-time pad, which stays on `ciphertext`."""
        if ciphertext.is_transparent():
            raise InvalidMessage("A BFV ciphertext is not encrypted: its second half is zero.")
        ring = ring_of(self._parameters, lane)
        pad = np.frombuffer(secrets.token_bytes(8 * ring.degree), np.int64) % ring.t
        ring.evaluator.add_plain_inplace(ciphertext, ring.encode(pad))
        return self.decrypt(lane, ciphertext) - pad

    def residues(self) -> bytes:
        """The secret in NTT form, prime by prime, as little-endian 64-bit words."""
        ring, secret = self._lane(0)
        return bytes(ring.format.secret_words(secret))

    def noise(self, lane: int, ciphertext: SealObject) -> list[float]:
        """Each coefficient of `c0 + c1 s`, less the nearest multiple of `q / t`.

        This is what a curious Client sees beside the output. It must never leave her.
        """
        (ring, key), level = self._lane(lane), ciphertext.coeff_modulus_size()
        c0, c1 = ring.format.words(ciphertext)
        secret = ring.format.secret_as_plaintext(key, level)
        product = ring.format.from_words(np.stack([c1, c1]))
        ring.evaluator.transform_to_ntt_inplace(product)
        ring.evaluator.multiply_plain_inplace(product, secret)
        ring.evaluator.transform_from_ntt_inplace(product)
        residues = (c0 + ring.format.words(product)[0]).astype(object)
        q, t = ring.modulus(level), ring.t
        basis = [q // prime * pow(q // prime, -1, prime) for prime in ring.primes[:level]]
        phase = sum(row * unit for row, unit in zip(residues, basis, strict=True))
        return [((value * t + q // 2) % q - q // 2) / t for value in np.ravel(phase)]
