import math

import gmpy2
import pytest
from phe import PaillierPrivateKey, PaillierPublicKey

from protocols.errors import InsecureParameters, InvalidMessage
from protocols.he.paillier import ciphertexts, encryption, keys

# Far too small to be secure: for known answers only.
TINY = keys.SecretKey(PaillierPrivateKey(PaillierPublicKey(77), 7, 11), {7: 3, 11: 2})
RESIDUES = {pow(r, 77, 77**2) for r in range(77) if math.gcd(r, 77) == 1}


@pytest.fixture(scope="module")
def secret():
    return keys.generate(2048)


@pytest.fixture(scope="module")
def public(secret):
    return secret.private.public_key


def test_a_key_has_the_full_length_and_survives_the_wire(secret, public):
    assert public.n.bit_length() == 2048
    assert gmpy2.is_prime(secret.private.p) and gmpy2.is_prime(secret.private.q)
    assert keys.parse_public_key(keys.encode_public_key(public)) == public
    assert secret.private.decrypt(public.encrypt(-5) * 3) == -15


def test_roots_are_primitive():
    # 36-bit primes, so that the test can factor p - 1 for itself.
    for _ in range(20):
        p, root = keys._prime_with_root(36)
        divisors = [f for f in range(2, math.isqrt(p) + 1) if (p - 1) % f == 0]
        assert all(pow(root, f, p) != 1 != pow(root, (p - 1) // f, p) for f in divisors)


@pytest.mark.parametrize(
    ("k", "factors"), [(2, {2}), (49, {7}), (360, {2, 3, 5}), (2 * 8388593, {2, 8388593})]
)
def test_cofactors_are_factored(k, factors):
    assert keys._prime_factors(k) == factors


def test_fast_randomisers_are_exactly_the_textbook_ones():
    drawn = [int(c) for c in encryption.encrypt(TINY, [0] * 12_000)]
    assert set(drawn) == RESIDUES
    # 200 are expected of each, with a standard deviation of 14.
    assert all(100 < drawn.count(residue) < 300 for residue in RESIDUES)


def test_rerandomising_reaches_every_encryption_of_the_plaintext():
    drawn = {int(ciphertexts.encrypt(TINY.private.public_key, 5)) for _ in range(3000)}
    assert drawn == {386 * residue % 77**2 for residue in RESIDUES}


def test_full_size_randomisers_take_every_pair_of_legendre_symbols(secret):
    p, q = secret.private.p, secret.private.q
    drawn = encryption.encrypt(secret, [0] * 120)
    assert len({(gmpy2.legendre(c, p), gmpy2.legendre(c, q)) for c in drawn}) == 4


def test_exponents_are_drawn_from_the_whole_group_and_used_whole(secret, monkeypatch):
    monkeypatch.setattr(encryption.secrets, "randbelow", lambda limit: limit - 1)
    (c,) = encryption.encrypt(secret, [0])
    for prime, root in secret.roots.items():
        assert c * pow(root, prime, prime**2) % prime**2 == 1


def test_moduli_that_are_plainly_unfit_are_refused(secret, public):
    for n, error, message in [
        (0, InsecureParameters, "too weak"),
        (secret.private.p, InsecureParameters, "too weak"),
        (public.n >> 1, InsecureParameters, "too weak"),
        (public.n**3, InvalidMessage, "at most 4096"),
        (public.n + 1, InvalidMessage, "even"),
        (65521 * (public.n >> 16 | 1), InsecureParameters, "small factor"),
        (secret.private.p**2, InsecureParameters, "perfect power"),
        (2**2048 - 1557, InsecureParameters, "is prime"),
    ]:
        with pytest.raises(error, match=message):
            keys.parse_public_key(n.to_bytes((n.bit_length() + 7) // 8))
    with pytest.raises(InvalidMessage, match="padded"):
        keys.parse_public_key(b"\0" + keys.encode_public_key(public))


def test_unfit_ciphertexts_are_refused(secret, public):
    one = (1).to_bytes(512)
    assert ciphertexts.encode(public, ciphertexts.parse(public, [one], 1)) == [one]
    for blobs, message in [
        ([], "Expected 2"),
        ([one, one], "Expected 2"),
        ([one[1:]], "512 bytes"),
        ([bytes(512)], "out of range"),
        ([public.nsquare.to_bytes(512)], "out of range"),
        ([secret.private.q.to_bytes(512)], "shares a factor"),
    ]:
        with pytest.raises(InvalidMessage, match=message):
            ciphertexts.parse(public, [one, *blobs], 2)


def test_phe_arithmetic_does_not_rerandomise(public):
    c = public.encrypt(3)
    assert (c * 0).ciphertext(be_secure=False) == 1
    assert (c + c).ciphertext(be_secure=False) == c.ciphertext() ** 2 % public.nsquare
    assert (c * 0).ciphertext() != 1


def test_phe_validates_nothing_and_rejects_mpz(secret):
    assert PaillierPublicKey(4).nsquare == 16
    assert isinstance(secret.private.raw_decrypt(secret.private.p), int)
    with pytest.raises(TypeError):
        secret.private.raw_decrypt(gmpy2.mpz(1))
