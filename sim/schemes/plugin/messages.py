"""A plug-in's messages, opened as far as the keys that were seen allow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import gmpy2
import numpy as np

from sim.evidence import containers
from sim.evidence.containers import Claim, Contents, Value
from sim.evidence.fields import Field
from sim.schemes.base import Revealed
from sim.schemes.paillier.arithmetic import KeyPrimes
from sim.schemes.plugin import seal
from sim.schemes.plugin.paillier import PaillierKey
from sim.schemes.plugin.reader import Ciphertext, PublicPart, ReadKey, octets
from sim.schemes.plugin.seal import SealCiphertext, SealKey
from sim.schemes.plugin.sight import PaillierSecret, SealSecret, Sight


def keys_of(party: Revealed) -> list[ReadKey]:
    """A Server often makes a key only to have its parameters, so it holds only one that it uses.
    Two primes from the hook `secrets` are taken for a Paillier key if she sends their product."""
    sight, owner = party.sight or Sight(), party.party
    seen = list(sight.keys if owner == "client" else sight.decrypting)
    numbers = [int.from_bytes(secret) for secret in party.secrets if len(secret) <= 1024]
    primes = sorted({number for number in numbers if number > 2 and gmpy2.is_prime(number)})
    if len(primes) == 2 and PaillierSecret(*primes) not in seen and _is_sent(primes, party.sent):
        seen.append(PaillierSecret(*primes))
    return [
        SealKey(owner, key) if isinstance(key, SealSecret) else PaillierKey(owner, KeyPrimes(*key))
        for key in seen
    ]


def _is_sent(primes: Sequence[int], messages: Sequence[bytes]) -> bool:
    n = math.prod(primes)
    big_endian = n.to_bytes((n.bit_length() + 7) // 8)
    pieces = containers.unpack(("", message) for message in messages).pieces
    return any(
        big_endian in value or big_endian[::-1] in value if isinstance(value, bytes) else value == n
        for _, value, *_ in pieces
    )


@dataclass(frozen=True, eq=False)
class Keyring:
    """What both parties' processes showed of one exchange."""

    client: Revealed
    client_keys: Sequence[ReadKey]
    server: Revealed = field(default=Revealed("server"))

    @cached_property
    def keys(self) -> list[ReadKey]:
        return [*self.client_keys, *keys_of(self.server)]

    @cached_property
    def _numbers(self) -> dict[int, None]:
        sights = [party.sight for party in (self.client, self.server) if party.sight]
        every = (x for sight in sights for x in (*sight.numbers, *sight.decrypted))
        return dict.fromkeys(x for x in every if isinstance(x, int))

    def claims(self, value: bytes | int) -> Iterator[Claim]:
        lattice = [key for key in self.keys if isinstance(key, SealKey)]
        if found := list(seal.claims(value, lattice)):
            yield from (claim._replace(what=self._unswitched(claim.what)) for claim in found)
            return
        for key in (key for key in self.keys if isinstance(key, PaillierKey)):
            yield from key.claims(value, self._numbers)

    def _unswitched(self, part: object) -> object:
        if isinstance(part, SealCiphertext) and part.key.seen.t and self.server.sight:
            before = self.server.sight.unswitched.get(part.fingerprint, b"")
            for claim in seal.claims(before, [part.key]):
                return replace(part, unswitched=claim.what)
        return part

    def decrypted(self, party: str) -> list[Ciphertext]:
        """All that a party was seen to decrypt."""
        sight = (self.client if party == "client" else self.server).sight or Sight()
        found = (next(self.claims(value), None) for value in sight.decrypted)
        return [claim.what for claim in found if claim and isinstance(claim.what, Ciphertext)]


def _as_bytes(value: Value) -> bytes:
    """Numbers of like size get one length, so that their bytes line up between messages."""
    if isinstance(value, int):
        size = max(8, 1 << (value.bit_length() // 8).bit_length())
        return value.to_bytes(size, "little", signed=True)
    return value if isinstance(value, bytes) else np.float64(value).tobytes()


@dataclass(frozen=True, eq=False)
class Round:
    """All that one party sent in one round."""

    sender: str
    parts: Sequence[bytes]
    keyring: Keyring
    contents: Contents

    @classmethod
    def of(cls, sender: str, parts: Sequence[bytes], keyring: Keyring) -> Self:
        named = ((f"message {index}", part) for index, part in enumerate(parts))
        return cls(sender, parts, keyring, containers.unpack(named, keyring.claims))

    @cached_property
    def ciphertexts(self) -> list[tuple[str, Ciphertext]]:
        pieces = self.contents.pieces
        return [(each.path, each.claim) for each in pieces if isinstance(each.claim, Ciphertext)]

    def owned_by(self, party: str) -> list[tuple[str, Ciphertext]]:
        return [(name, each) for name, each in self.ciphertexts if each.key.owner == party]

    def unpacked(self) -> Iterator[tuple[str, bytes]]:
        """Every piece that is no key or ciphertext, and the numbers among them as arrays."""
        numbers = list[float]()
        for path, value, _, claim in self.contents.pieces:
            if claim is None and isinstance(value, bytes):
                yield path, value
            elif claim is None and abs(value) < 2**63:  # type: ignore[arg-type]
                numbers.append(float(value))
            elif claim is None:
                yield path, _as_bytes(value)
        yield "the numbers in it", np.array(numbers).tobytes()

    def fields(self) -> Iterator[tuple[str, Field]]:
        """What its receiver can compute from it."""
        yield "the lengths of its messages", Field(np.array([len(x) for x in self.parts], float))
        pieces, numbers = self.contents.pieces, list[Value]()
        for index, (path, value, opened, claim) in enumerate(pieces):
            if isinstance(claim, Ciphertext):
                own = ciphertext_fields(claim, claim.key.owner != self.sender)
                yield from ((f"{path}, {name}", each) for name, each in own.items())
            elif isinstance(claim, PublicPart):
                yield path, octets(claim.form + claim.sample)
            elif not isinstance(value, bytes) and abs(value) < 2**63:
                numbers.append(value)
            # Random bytes now and then pass for a structure, so a small one counts as bytes too.
            elif not opened or not self._holds_claim(index):
                yield path, octets(_as_bytes(value), bare=not opened)
        if numbers:
            yield "the numbers in it", Field(np.nan_to_num(np.array(numbers, float)))
            yield "the bytes of its numbers", octets(b"".join(map(_as_bytes, numbers)), bare=True)

    def _holds_claim(self, index: int) -> bool:
        pieces = self.contents.pieces
        for piece in pieces[index + 1 :]:
            if not piece.path.startswith(f"{pieces[index].path},"):
                break
            if piece.claim is not None:
                return True
        return False

    def as_played(self) -> list[bytes]:
        """One part for each piece, of a length that compression does not change."""
        parts = []
        for _, value, opened, claim in self.contents.pieces:
            if isinstance(claim, Ciphertext):
                parts.append(claim.identity)
                shown = claim.plaintext_fields() if claim.key.owner != self.sender else {}
                parts += [each.values.tobytes() for each in shown.values()]
            elif isinstance(claim, PublicPart):
                parts.append(claim.form + claim.sample)
            elif not opened:
                parts.append(_as_bytes(value))
        return parts


def ciphertext_fields(ciphertext: Ciphertext, with_key: bool) -> dict[str, Field]:
    if not with_key:
        return ciphertext.public_fields()
    private = ciphertext.plaintext_fields() | ciphertext.randomness_fields()
    return private | ciphertext.public_fields()
