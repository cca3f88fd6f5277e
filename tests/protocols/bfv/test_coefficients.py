"""Items in coefficients: exact, under the noise bound, and the same on both back ends."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from data.errors import InputError
from data.ratings import Scale
from protocols import registry
from protocols.descriptor import MAX_DIM, MAX_ITEMS, SHORT_ITEMS, Bounds, Declaration
from protocols.errors import InvalidMessage
from protocols.he.bfv.coefficients.products import SealProducts
from protocols.he.bfv.kernel.convolutions import Convolutions
from protocols.he.bfv.planner import Rules
from protocols.he.bfv.ring import ring_of
from protocols.models.cryptorec.model import Model
from protocols.models.kinds import KINDS
from protocols.models.linear import fixed_point
from protocols.pretrained.bfv import PretrainedBfv
from protocols.workers import InlineWorkers
from tests.protocols.bfv.transcripts import assert_exact_and_quiet, transcript
from tests.samples import HALF_STARS, catalogue, full_row, random_model, random_row

N = 8192


def in_coefficients(backend="vector", kind="cryptorec"):
    """At any size, so that tests need no long catalogue."""
    protocol = PretrainedBfv().with_kind(kind)
    protocol.rules, protocol.backend = Rules(slot_items=0), backend
    return protocol


def declaration(items, dim, column=-1, bits=10):
    return Declaration(catalogue(items), dim, Bounds(32, 3, 32, column, 1), 2, bits, 2e-4)


@pytest.mark.parametrize(("m", "d"), [(1, 1), (N, 2), (N + 1, 3), (2 * N + 5, 9), (40, 33)])
def test_the_output_is_the_ideal_function(m, d):
    model, row = random_model(m, d, 1, HALF_STARS), random_row(m, 1 + m // 3, 1, HALF_STARS)
    run = assert_exact_and_quiet(in_coefficients(), model, row)
    assert run.descriptor.parameters["packing"] == "coefficients"


@pytest.mark.slow
def test_more_features_than_the_kernel_sums_at_once():
    assert_exact_and_quiet(in_coefficients(), random_model(50, 130), random_row(50, 20))


def test_a_form_of_several_vectors():
    model = KINDS["cryptorec-plus"].small(catalogue(N + 9), 3)
    assert_exact_and_quiet(in_coefficients(kind="cryptorec-plus"), model, random_row(N + 9, 300))


def test_both_back_ends_give_the_same_residues_whatever_the_threads():
    model = random_model(N + 7, 5)
    model.Q[N:], model.A[:, 2] = 0, 0
    run = transcript(in_coefficients(), model, random_row(N + 7, 99))
    for backend, threads in ("seal", 1), ("vector", 3):
        server = in_coefficients(backend).server(model, run.descriptor, InlineWorkers(threads))
        assert server.backend == backend and server.evaluate(run.query) == run.evaluated


def adversarial(name, m, d):
    """Weights that line up with the noise's largest parts, at the ends of their bounds."""
    items = np.arange(m)[:, None]
    return {
        "zero": np.zeros((m, d)),
        # A key switch's digits have a mean, which puts its noise at the lowest frequencies.
        "constant": np.ones((m, d)),
        "slow wave": np.cos(np.pi * (items + 0.5) / N) * np.ones(d),
        "alternating": (-1.0) ** (items + np.arange(d)),
        "one item": (items == 0) * np.ones(d),
        "one feature": np.ones((m, 1)) * (np.arange(d) == 0),
    }[name]


@pytest.mark.parametrize("tiny_a", [False, True])
@pytest.mark.parametrize(
    "name", ["zero", "constant", "slow wave", "alternating", "one item", "one feature"]
)
def test_adversarial_weights_stay_under_the_bound(name, tiny_a, monkeypatch):
    """With `tiny_a` the keys' noise is all that counts, and otherwise the query's leads."""
    monkeypatch.setattr("protocols.models.linear.fixed_point.SHORT_ITEMS", 0)  # `q` is declared.
    m, shape = N + 100, adversarial(name, N + 100, 8)
    Q = shape * min(31.9, 127 / max(np.linalg.norm(shape, 2), 1))
    model = Model(catalogue(m, Scale(-10, 10)), Q * (not tiny_a), Q, np.full(m, 1.99))
    run = assert_exact_and_quiet(in_coefficients(), model, full_row(m, 10))
    assert run.instance.distance_bits >= 40 and run.descriptor.declared.bounds.q <= 7


def test_the_largest_weights_take_two_lanes_and_stay_exact():
    flat = np.full((N + 1, 4), 31.999)
    model = Model(catalogue(N + 1, Scale(-10, 10)), -flat, flat, np.zeros(N + 1))
    assert assert_exact_and_quiet(in_coefficients(), model, full_row(N + 1, 10)).instance.lanes > 1


@pytest.fixture(scope="module")
def ring():
    protocol = in_coefficients()
    descriptor = protocol.describe(declaration(9, 2, column=14))
    return ring_of(protocol.instance(descriptor).parameters, 0)


@pytest.mark.slow
@pytest.mark.parametrize("signs", ["same", "random"])
def test_the_fft_is_exact_for_the_longest_sum_of_the_largest_weights(ring, signs, monkeypatch):
    monkeypatch.setattr("protocols.he.bfv.kernel.convolutions._TOLERANCE", 1 / 16)
    rng, primes = np.random.default_rng(0), np.array(ring.primes[:-1], np.uint64)[:, None]
    terms = rng.integers(0, primes, (128, 2, len(primes), N), np.uint64)
    choices = [32767] if signs == "same" else [32767, -32767]
    weights, rows = rng.choice(choices, (128, N)).astype(np.int16), np.arange(128)[None]
    results = np.zeros((2, 1, *terms.shape[1:]), np.uint64)
    for products, out in zip((Convolutions(1), SealProducts()), results, strict=True):
        products.add(ring, out, weights, rows, terms.__getitem__, 2**70 + 1)
    assert results[0].any() and (results[0] == results[1]).all()


def test_residues_that_the_fft_cannot_carry_are_refused(ring):
    terms = np.full((2, len(ring.primes) - 1, N), 2**19 - 1, np.uint64)
    terms -= np.random.default_rng(0).integers(0, 2, terms.shape, np.uint64)
    weights, out = np.full((1, N), 32767, np.int16), np.zeros((1, *terms.shape), np.uint64)
    with pytest.raises(InvalidMessage, match="too far from uniform"):
        Convolutions(1).add(ring, out, weights, np.zeros((1, 128), int), lambda _: terms, 1)


def test_output_noise_is_added():
    protocol, model, row = in_coefficients(), random_model(N + 3, 2), random_row(N + 3, 9)
    declared = msgspec.structs.replace(protocol.declare(model), output_noise=1.0)
    descriptor, noise = protocol.describe(declared), list(range(-5, N - 2))
    client = protocol.client(descriptor, InlineWorkers())
    server = protocol.server(model, descriptor, InlineWorkers())
    output = client.decrypt(server.sanitise(server.evaluate(client.encrypt(row), noise)))
    assert np.subtract(output, protocol.ideal(model, declared, row)).tolist() == noise


def test_a_query_that_cancels_out_is_refused():
    run = transcript(in_coefficients(), random_model(9, 2), random_row(9, 3))
    with pytest.raises(InvalidMessage, match="degenerate"):
        keys = [bytes(len(key)) for key in run.query.keys]
        run.server.evaluate(replace(run.query, keys=keys))


def test_the_planner_chooses_the_packing_by_shape():
    protocol = PretrainedBfv()
    assert "packing" not in protocol.describe(declaration(SHORT_ITEMS, 128)).parameters
    for items, dim in (SHORT_ITEMS + 1, 1), (2**20, 128), (MAX_ITEMS, MAX_DIM):
        instance = protocol.instance(protocol.describe(declaration(items, dim)))
        assert instance.parameters.in_coefficients and instance.distance_bits >= 40
        assert np.prod(instance.parameters.primes, dtype=object).bit_length() <= 214


def test_other_protocols_keep_their_limit_and_name_the_one_that_goes_further():
    declared = declaration(SHORT_ITEMS + 1, 2)
    for protocol in registry.PROTOCOLS:
        if not isinstance(protocol, PretrainedBfv):
            with pytest.raises(
                InputError, match=r"65,536 items.*pretrained on bfv takes 2,097,152"
            ):
                protocol.describe(declared)


@pytest.mark.parametrize("name", ["retrain-once", "retrain", "retrain-interactive"])
def test_no_other_circuit_accepts_coefficients(name):
    protocol = registry.find(name)
    descriptor = in_coefficients().describe(protocol.declare(random_model(9, 2)))
    with pytest.raises(InvalidMessage):
        protocol.limits(descriptor)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_columns_that_cancel_are_not_declared_too_short(seed):
    A = np.repeat(np.random.default_rng(seed).integers(28_000, 32_768, (2**21, 1)), 3, axis=1)
    A[0, 0] -= 1
    Q = np.array([[32_767, -32_767, 0]], np.int16)
    declared = fixed_point._measure(A.astype(np.int16), Q, np.ones(1), 10)
    assert 2.0**declared.column >= np.linalg.norm(A @ Q[0].astype(np.int64)) / 2**20
