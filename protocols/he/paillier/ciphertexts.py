"""Ciphertexts as integers and as bytes, and what the public key alone can do to one.

A ciphertext is the integer that `phe.EncryptedNumber(key, int(c))` wraps.
"""

import secrets
from collections.abc import Sequence

import gmpy2
from phe import PaillierPublicKey

from protocols.errors import InvalidMessage

type Ciphertext = gmpy2.mpz


def width(key_bits: int) -> int:
    """Bytes in every ciphertext, so that a length says nothing about a value."""
    return (2 * key_bits + 7) // 8


def encode(key: PaillierPublicKey, ciphertexts: Sequence[Ciphertext]) -> list[bytes]:
    size = width(key.n.bit_length())
    return [c.to_bytes(size, "big") for c in ciphertexts]


def parse(key: PaillierPublicKey, encoded: Sequence[bytes], count: int) -> list[Ciphertext]:
    """Exactly `count` units modulo n^2."""
    if len(encoded) != count:
        raise InvalidMessage(f"Expected {count:,} Paillier ciphertexts, not {len(encoded):,}.")
    size = width(key.n.bit_length())
    if any(len(blob) != size for blob in encoded):
        raise InvalidMessage(f"Every Paillier ciphertext must be {size} bytes long.")
    n, nsquare = gmpy2.mpz(key.n), gmpy2.mpz(key.nsquare)
    ciphertexts = [gmpy2.mpz.from_bytes(blob, "big") for blob in encoded]
    if not all(0 < c < nsquare for c in ciphertexts):
        raise InvalidMessage("A Paillier ciphertext is out of range.")
    # One gcd of the product answers for all of them.
    product = gmpy2.mpz(1)
    for c in ciphertexts:
        product = product * c % n
    if gmpy2.gcd(product, n) != 1:
        raise InvalidMessage("A Paillier ciphertext shares a factor with the modulus.")
    return ciphertexts


def add_plain(key: PaillierPublicKey, ciphertext: Ciphertext, plaintext: int) -> Ciphertext:
    return ciphertext * (1 + gmpy2.mpz(plaintext) * key.n) % key.nsquare


def rerandomise(key: PaillierPublicKey, ciphertext: Ciphertext) -> Ciphertext:
    """A uniform encryption of the same plaintext.

    `r` is full size: the Client can factor n, so no short exponent would hide anything from her.
    """
    r = 0
    while gmpy2.gcd(r, key.n) != 1:
        r = secrets.randbelow(key.n)
    return ciphertext * gmpy2.powmod(r, key.n, key.nsquare) % key.nsquare


def encrypt(key: PaillierPublicKey, plaintext: int) -> Ciphertext:
    """Textbook encryption. `encryption.encrypt` is far faster for whoever has the secret key."""
    return rerandomise(key, add_plain(key, gmpy2.mpz(1), plaintext))
