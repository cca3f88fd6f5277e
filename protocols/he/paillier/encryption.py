"""Fast encryption for the owner of the secret key.

Modulo p^2, a textbook randomiser `r^n` is uniform in the cyclic group of order `p - 1`, which
`root^p` generates. So a uniform power of that fixed base, joined by the Chinese remainder theorem
with its like for q, is distributed exactly as `r^n` is. Tables make such powers cheap.

This is the fixed-base idea of Damgård, Jurik and Nielsen, without their short exponent or their
subgroup. The randomisers have exactly the textbook distribution, so no Jacobi symbol or other test
tells them from `phe`'s. The only assumption is Paillier's own, decisional composite residuosity.

A generator can only be recognised from the factors of p - 1. Each prime therefore has the form
`k s + 1`, with s a random 1000-bit prime and k a random number of about 24 bits. The assumption is
made for such moduli, as it commonly is for safe primes (k = 2).
"""

import secrets
from collections.abc import Sequence

import gmpy2

from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.keys import SecretKey


def encrypt(key: SecretKey, plaintexts: Sequence[int]) -> list[Ciphertext]:
    """A fresh encryption of each plaintext modulo n."""
    p, q = gmpy2.mpz(key.private.p), gmpy2.mpz(key.private.q)
    n, psquare, qsquare = p * q, p * p, q * q
    nsquare, lift = n * n, gmpy2.invert(psquare, qsquare)
    at_p, at_q = (_randomisers(int(f), key.roots[int(f)], len(plaintexts)) for f in (p, q))
    # Adding n changes no ciphertext. Without it, the zero of an unrated item would take less time.
    plaintexts = [plaintext + n for plaintext in plaintexts]
    return [
        (a + (b - a) * lift % qsquare * psquare) * (1 + plaintext * n) % nsquare
        for plaintext, a, b in zip(plaintexts, at_p, at_q, strict=True)
    ]


def _randomisers(prime: int, root: int, count: int) -> list[gmpy2.mpz]:
    """Uniform n-th residues modulo `prime^2`, at one product for each byte of the exponent."""
    modulus, length = gmpy2.mpz(prime) ** 2, (prime.bit_length() + 7) // 8
    exponents = [secrets.randbelow(prime - 1).to_bytes(length, "little") for _ in range(count)]
    base = gmpy2.powmod(root, prime, modulus)
    powers = [gmpy2.mpz(1)] * count
    for place in range(length):
        table = [gmpy2.mpz(1)]
        for _ in range(256):
            table.append(table[-1] * base % modulus)
        base = table.pop()
        powers = [x * table[e[place]] % modulus for x, e in zip(powers, exponents, strict=True)]
    return powers
