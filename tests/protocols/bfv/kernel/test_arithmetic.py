"""Each operation of the kernel against SEAL's, on the same real keys and ciphertexts."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

from protocols.he.bfv.arithmetic import SealArithmetic
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.diagonals import Diagonals
from protocols.he.bfv.kernel.arithmetic import VectorArithmetic
from protocols.he.bfv.kernel.loading import load_switching_key
from protocols.he.bfv.kernel.tables import Tables
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.keys import SecretKey
from protocols.he.bfv.layout import RELINEARIZE
from protocols.he.bfv.noise import NoiseModel
from protocols.he.bfv.ring import ring_of
from protocols.he.bfv.vectors import Product
from protocols.retrain_once import RetrainOnce
from tests.samples import random_model

OPERATIONS = {
    "add": lambda he, x, y, n: he.add(x, y),
    "add_constant": lambda he, x, y, n: he.add_constant(x, n),
    "add_vector": lambda he, x, y, n: he.add_vector(x, "bias", 0, n),
    "scale": lambda he, x, y, n: he.scale(x, n % 2001 - 1000 or 1),
    "multiply": lambda he, x, y, n: he.multiply(x, y),
    "rotate": lambda he, x, y, n: he.rotate(x, setting().steps[n % len(setting().steps)]),
    "lower": lambda he, x, y, n: he.lower(x, max(4, he.level(x) - 1 - n % 2)),
    "diagonals": lambda he, x, y, n: list(
        he.diagonal_sums(Product("Q", n % 2 == 0), 0, [he.transform(x), he.transform(y)])
    )[n % 4 // 2],
}


@cache
def setting():
    protocol, model = RetrainOnce(), random_model(40, 16)
    descriptor = protocol.describe(protocol.declare(model))
    instance = protocol.instance(descriptor)
    parameters, layout = instance.parameters, instance.layout
    weights, top = protocol.weights(model, descriptor.declared), parameters.top_level
    matrices, vectors = {"A": weights.A, "Q": weights.Q}, {"bias": weights.item_bias.tolist()}
    secret, ring = SecretKey(parameters), ring_of(parameters, 0)
    levels = dict.fromkeys((RELINEARIZE, *layout.key_steps), top)
    keys = secret.public_keys(layout, levels)
    tables = Tables.of(
        parameters, layout, matrices, [Product("Q", True), Product("Q", False)], True
    )
    loaded = {
        step: load_switching_key(tables.moduli, data, parameters.primes, top)
        for step, data in keys.switching.items()
    }
    rng = np.random.default_rng(0)
    return SimpleNamespace(
        steps=layout.key_steps,
        secret=secret,
        ring=ring,
        inputs=[secret.encrypt(0, rng.integers(0, ring.t, ring.degree)) for _ in range(2)],
        vector=VectorArithmetic(tables, ring.t, loaded, vectors, Threads()),
        seal=SealArithmetic(ring, layout, keys, levels, Diagonals(layout, matrices), vectors),
        model=NoiseModel(layout, parameters.primes, ring.t, VECTOR),
    )


def run(he, x, y, program):
    """Each step takes the two latest results, so that unrounded values meet every operation."""
    for name, number in program:
        level = min(he.level(x), he.level(y))
        x, y = OPERATIONS[name](he, he.lower(x, level), he.lower(y, level), number), x
    return x


def assert_agrees(program):
    s = setting()
    estimate = run(s.model, s.model.fresh(), s.model.fresh(), program)
    if s.model.bound(estimate) * s.ring.t > s.ring.modulus(estimate.level):
        reject()
    ours = run(s.vector, *map(s.vector.load, s.inputs), program)
    theirs = run(s.seal, *map(s.ring.format.load_seeded, s.inputs), program)
    ours = s.ring.format.load(s.vector.dump(ours), s.seal.level(theirs))
    assert np.array_equal(s.secret.decrypt(0, ours), s.secret.decrypt(0, theirs))
    assert np.sqrt(np.mean(np.square(s.secret.noise(0, ours)))) < s.model.bound(estimate) / 4


@pytest.mark.slow
def test_loading_and_dumping_are_seals_bit_for_bit():
    s = setting()
    expected = s.ring.format.dump(s.ring.format.load_seeded(s.inputs[0]))
    assert s.vector.dump(s.vector.load(s.inputs[0])) == expected


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation(name):
    assert_agrees([(name, -(2**70) - 1)])


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.lists(st.tuples(st.sampled_from(list(OPERATIONS)), st.integers()), min_size=2, max_size=4)
)
@example([("lower", 1), ("rotate", 0), ("add_vector", 7), ("lower", 0), ("multiply", 0)])
@example([("add_constant", 5), ("rotate", 2), ("scale", 3), ("add", 0), ("diagonals", 2)])
def test_chains_of_operations(program):
    assert_agrees(program)
