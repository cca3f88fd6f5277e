"""The experiments' own cryptography, against what SEAL and `phe` make of the same bytes."""

import inspect
import math
import secrets

import gmpy2
import msgspec
import numpy as np
import phe
import pytest

from protocols.errors import Refusal
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.ring import ring_of
from protocols.he.paillier.keys import parse_public_key
from protocols.interface import Reply
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.workers import InlineWorkers
from sim.audits import envelope
from sim.evidence.audit import Panel
from sim.evidence.findings import Evidence, Log, Place
from sim.evidence.messages import Message
from sim.games import simulators
from sim.scenarios import fixed
from sim.schemes.base import KeyPair, Malformed, Revealed
from sim.schemes.bfv import encoding, slots
from sim.schemes.paillier import audits, factors
from sim.schemes.paillier.arithmetic import KeyPrimes, Opened
from sim.testbed.transcript import Sent


class Exchange:
    def __init__(self, protocol):
        self.scenario = scenario = fixed.small(protocol, 1)
        [case], self.scheme = scenario.cases, scenario.scheme
        self.half = protocol.client(scenario.descriptor, InlineWorkers())
        self.query, self.ideal = self.half.encrypt(case.row), scenario.ideal(case)
        server = protocol.server(case.models[0], scenario.descriptor, InlineWorkers())
        self.evaluated = server.evaluate(self.query)
        self.reply = server.sanitise(self.evaluated).ciphertexts
        self.key = self.scheme.open_keys(Revealed("client", self.half.reveal()), self.query.keys)

    def values(self, key, parts):
        return self.scheme.values(self.scheme.open_reply(key, parts))


@pytest.fixture(scope="module")
def bfv():
    return Exchange(PretrainedBfv())


@pytest.fixture(scope="module", params=["paillier", "bfv"])
def real(request):
    bfv = request.param == "bfv"
    return request.getfixturevalue("bfv") if bfv else Exchange(PretrainedPaillier())


@pytest.mark.slow
def test_a_real_reply_opens_to_the_output_and_a_simulated_one_decrypts_to_it(real):
    scheme, values = real.scheme, real.values(real.key, real.reply)
    assert len(real.reply) > 1
    assert len({value - x for value, x in zip(values, real.ideal, strict=True)}) == 1
    simulated = simulators.circuit(scheme, real.query.keys[0], values).ciphertexts
    assert list(map(len, simulated)) == list(map(len, real.reply))
    assert real.half.decrypt(Reply(simulated)) == real.ideal
    own = scheme.simulated_key()
    assert real.values(own, simulators.s1(scheme, own, values).ciphertexts) == values


@pytest.mark.slow
def test_a_simulated_query_has_the_form_of_a_real_one(real):
    sizes = [list(map(len, parts)) for parts in (real.query.keys, real.query.ciphertexts)]
    assert simulators.s2(real.scheme, *sizes).shape == [*sizes[0], *sizes[1]]


@pytest.mark.slow
def test_a_byte_too_many_or_another_key_is_not_accounted_for(real):
    scheme, first = real.scheme, real.query.ciphertexts[0]
    with pytest.raises(Malformed, match="ciphertext 0"):
        longer = [b"\0" + first, *real.query.ciphertexts[1:]]
        scheme.open_query(real.key, longer)
    with pytest.raises(Malformed, match=f"key {len(real.query.keys)}"):
        client, sent = Revealed("client", real.half.reveal()), [*real.query.keys, b"id"]
        pair = KeyPair(scheme, scheme.open_keys(client, sent), sent, client, lasting=False)
        Panel(scheme.audits, Evidence()).show(pair, Place("client", "a query"))


@pytest.mark.slow
def test_seeds_noise_and_switching_agree_with_seal(bfv):
    setting, instance = bfv.scheme.setting, bfv.half.instance
    seal, sent = ring_of(instance.parameters, 0), bfv.query.ciphertexts[0]
    expanded = encoding.expand(sent[-64:], setting.query_ring.primes, setting.degree)
    assert (seal.format.words(seal.format.load_seeded(sent))[1] == expanded).all()

    [block, *_] = bfv.scheme.open_evaluation(bfv.key, bfv.evaluated.raw).each
    raw = seal.format.load(bfv.evaluated.raw[0], instance.parameters.flood_level)
    assert np.allclose(block.opened.noise, bfv.half.secret_key.noise(0, raw))
    assert (block.opened.slots == bfv.half.secret_key.decrypt(0, raw)).all()
    lowered = encoding.write(block.ring.switch_down(block.ciphertext, 1), block.ring.primes[:1])
    assert lowered == seal.format.dump(seal.lower(raw, 1))


@pytest.mark.parametrize("dim", [1, 2, 10, 40, 500])
@pytest.mark.parametrize("items", [1, 3, 24, 3952, 8192, 20_000])
def test_the_slots_owners_are_those_of_the_layout(items, dim):
    layout = Layout.of(8192, items, dim)
    blocks = range(layout.blocks)
    expected = [np.where(layout.outputs(b), layout.item_at(b), slots.SPARE) for b in blocks]
    assert np.array_equal(slots.owners(8192, items, dim), expected)


def test_phe_s_plaintext_and_randomiser_are_recovered():
    public, private = phe.generate_paillier_keypair(n_length=512)  # Small, as only a test may be.
    opened = Opened(
        KeyPrimes(private.p, private.q), [public.raw_encrypt(public.n - 7, r_value=3**200)]
    )
    assert (opened.plaintexts, opened.randomisers) == ([public.n - 7], [3**200])
    small = [public.raw_encrypt(x % public.n) for x in (0, -5, 9)]
    assert opened.key.small_plaintexts(small, 32) == [0, -5, 9]
    assert opened.key.small_plaintexts([public.raw_encrypt(3**300), *small], 32) is None


def test_a_smooth_order_and_a_simple_ratio_are_seen():
    large, middling = 2**521 - 1, [1_073_741_827, 536_870_923, 16_777_259]
    assert factors.order_core(6 * math.prod(middling) * large + 1) == large
    assert factors.largest_quotient(7 * large + 1, 5 * large) > 2**500
    assert factors.largest_quotient(3**600, 5**410) < 2**20


def test_a_prime_that_goes_on_from_the_last_keys_is_found():
    first, other, evidence = KeyPrimes.generate(2048), KeyPrimes.generate(2048), Evidence()
    log = Log(evidence, "secret-key", Place("client", "a query"), "fresh-keys")
    for key in first, other:
        audits.key(key, log)
    assert not evidence.faults["fresh-keys"]
    audits.key(KeyPrimes(int(gmpy2.next_prime(other.p)), first.q), log)
    [fault] = evidence.faults["fresh-keys"]
    assert "the last key's" in fault.text


def test_no_spoilt_key_is_refused_for_a_reason_that_follows_its_coins():
    """Past 2,048 bits, a key that lacks only a byte is even or odd by chance."""
    reasons = set()
    for _ in range(30):
        key = (secrets.randbits(3072) | 1 << 3071).to_bytes(384)
        ask = Sent(b"", 0.0, frame=b"CREC\x01\x03\x80", payload=Message([key], [bytes(768)]))
        spoilt = dict(envelope.other_requests(ask, True))["a query with one of its keys cut short"]
        with pytest.raises(Refusal) as refusal:
            parse_public_key(*msgspec.msgpack.decode(spoilt.frame[6:])["keys"])
        reasons.add(str(refusal.value))
    assert len(reasons) == 1


def test_no_simulator_takes_the_other_partys_input():
    def parameters(function):
        return list(inspect.signature(function).parameters)

    assert parameters(simulators.s1) == ["scheme", "key", "result"]
    assert parameters(simulators.s2) == ["scheme", "key_sizes", "sizes"]
    assert parameters(simulators.circuit) == ["scheme", "public_key", "result"]
