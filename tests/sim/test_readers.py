"""The readers of a plug-in's ciphertexts, against what the libraries decrypt."""

import base64
import json
import pickle

import numpy as np
import phe
import pytest
import tenseal as ts

from examples.plugins import sanitised_bfv as example
from sim.evidence.findings import Evidence, Log, Place
from sim.schemes.base import Revealed
from sim.schemes.plugin.messages import Keyring, Round, keys_of
from sim.schemes.plugin.sight import PaillierSecret, SealSecret, Sight


def opened(secrets, *messages):
    client = Revealed("client", sight=Sight(list(secrets)))
    return Round.of("server", messages, Keyring(client, keys_of(client)))


def secret_of(context, key):
    parameters = context.key_context_data().parms()
    degree, primes = parameters.poly_modulus_degree(), parameters.coeff_modulus()
    words = np.array([key.data().data(index) for index in range(degree)], "<i8")
    t = parameters.plain_modulus().value()
    return SealSecret(degree, tuple(prime.value() for prime in primes), t, words.tobytes())


def tenseal_secret(context):
    return secret_of(context.seal_context().data, context.secret_key().data)


def test_bfv_slots_and_noise_are_those_of_seal_under_the_right_key():
    context, other = (ts.context(ts.SCHEME_TYPE.BFV, 4096, plain_modulus=1032193) for _ in "ab")
    vector = ts.bfv_vector(context, list(range(-2000, 2096))) * ([3] * 4096)
    sent = opened(map(tenseal_secret, (other, context)), context.serialize(), vector.serialize())
    [(_, ciphertext)] = sent.ciphertexts
    slots = ciphertext.plaintext_fields()["slots"]
    assert (slots.values == np.array(vector.decrypt()) % slots.modulus).all()
    budget = context.decryptor().data.invariant_noise_budget(vector.ciphertext()[0])
    assert -np.log2(np.abs(ciphertext.noise).max()) == pytest.approx(budget, abs=1.5)


def test_ckks_slots_are_those_of_seal():
    context = ts.context(ts.SCHEME_TYPE.CKKS, 8192, coeff_mod_bit_sizes=[60, 40, 60])
    context.global_scale = 2**40
    vector = ts.ckks_vector(context, np.linspace(-3, 3, 4096).tolist())
    [(_, ciphertext)] = opened([tenseal_secret(context)], vector.serialize()).ciphertexts
    real_parts = ciphertext.plaintext_fields()["slots"].values[::2]
    assert np.allclose(np.sort(real_parts), vector.decrypt(), atol=1e-12, rtol=0)


def test_a_seeded_ciphertext_opens_to_its_coefficients():
    keys, values = example.seal.KeyGenerator(example.CONTEXT), np.arange(example.N) * 10**8
    encryptor = example.seal.Encryptor(example.CONTEXT, keys.secret_key())
    message = example.save(encryptor.encrypt_symmetric(example.plaintext(values)))
    framed = len(message).to_bytes(4) + message
    sent = opened([secret_of(example.CONTEXT, keys.secret_key())], framed)
    [(_, ciphertext)] = sent.ciphertexts
    assert (ciphertext.plaintext_fields()["plaintext coefficients"].values == values).all()
    assert not sent.contents.leaves


# So short a key is for a test alone.
PUBLIC, PRIVATE = phe.generate_paillier_keypair(n_length=512)
FORMS = {
    "big-endian": lambda each: b"".join(c.to_bytes(128) for c in each),
    "little-endian, each after its length": lambda each: b"".join(
        (128).to_bytes(4, "little") + c.to_bytes(128, "little") for c in each
    ),
    "decimal lines": lambda each: "\n".join(map(str, each)).encode(),
    "JSON of strings": lambda each: json.dumps([(str(c), -3) for c in each]).encode(),
    "hex": lambda each: json.dumps([hex(c) for c in each]).encode(),
    "base64": lambda each: base64.b64encode(b"".join(c.to_bytes(128) for c in each)),
    "pickle": lambda each: pickle.dumps([phe.EncryptedNumber(PUBLIC, c) for c in each]),
}


@pytest.mark.parametrize("form", FORMS)
def test_paillier_ciphertexts_are_found_though_no_party_decrypts_them(form):
    values = [0, -7, 3**200, 12]
    message = FORMS[form]([PUBLIC.raw_encrypt(value % PUBLIC.n) for value in values])
    sent = opened([PaillierSecret(PRIVATE.p, PRIVATE.q)], message)
    assert [ciphertext.plaintext for _, ciphertext in sent.ciphertexts] == values


@pytest.mark.parametrize("power", [None, 2, 3])
def test_a_randomiser_that_is_a_power_of_the_last_is_found(power):
    blinds = [PUBLIC.raw_encrypt(0)]
    for _ in range(5):
        blinds.append(pow(blinds[-1], power, PUBLIC.nsquare) if power else PUBLIC.raw_encrypt(0))
    sent = opened([PaillierSecret(PRIVATE.p, PRIVATE.q)], FORMS["big-endian"](blinds))
    log = Log(Evidence(), "encryption", Place("client", "a query"))
    sent.ciphertexts[0][1].audit_encryption(sent.ciphertexts, log)
    assert bool(log.evidence.faults["encryption"]) == bool(power)


def test_a_toy_key_fails_whether_it_is_watched_or_comes_from_the_hook():
    primes = [prime.to_bytes(32) for prime in (PRIVATE.q, PRIVATE.p)]
    # The modulus p^2 q belongs to another scheme, whose strength is unknown.
    assert not keys_of(Revealed("client", primes, sent=[(PUBLIC.n * PRIVATE.p).to_bytes(96)]))
    hooked = Revealed("client", primes, sent=[json.dumps({"n": PUBLIC.n}).encode()])
    watched = Revealed("client", sight=Sight([PaillierSecret(PRIVATE.p, PRIVATE.q)]))
    for party in hooked, watched:
        [key], evidence = keys_of(party), Evidence()
        key.audit_parameters(Log(evidence, "parameters", Place("client", "a query")))
        assert "512 bits" in evidence.faults["parameters"][0].text
