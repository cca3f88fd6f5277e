"""The modulus here is far too small to be secure: these tests are about arithmetic."""

import math

import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from phe import PaillierPrivateKey, PaillierPublicKey
from scipy.sparse import csr_array

from protocols.errors import InvalidMessage
from protocols.he.paillier import ciphertexts
from protocols.he.paillier.layers import Layer, PackedLayer
from protocols.he.paillier.multiexp import Plan
from protocols.he.paillier.packing import Packing
from protocols.workers import InlineWorkers

P, Q = 2**61 - 1, 2**89 - 1
KEY = PaillierPublicKey(P * Q)
PRIVATE = PaillierPrivateKey(KEY, P, Q)
MATRICES = arrays(np.int16, array_shapes(min_dims=2, max_dims=2, max_side=14))


def encrypted(values):
    return [ciphertexts.encrypt(KEY, int(value)) for value in values]


def textbook(matrix, inputs):
    square = KEY.nsquare
    return [
        math.prod(pow(c, w, square) for c, w in zip(inputs, row, strict=True) if w) % square
        for row in matrix.tolist()
    ]


def normal(shape, spread):
    return np.rint(np.random.default_rng(0).normal(0, spread, shape)).astype(np.int16)


def test_known_answer():
    plan = Plan(np.array([[2, 1], [-1, 0], [0, 0]], np.int16))
    # Modulo 225, 17^2 * 4 = 31 and 17 * 53 = 1.
    assert list(plan.apply(15, [gmpy2.mpz(17), gmpy2.mpz(4)])) == [31, 53, 1]


@given(MATRICES, st.integers(1, 4))
def test_a_layer_equals_the_textbook_product(matrix, workers):
    inputs = encrypted(range(matrix.shape[1]))
    assert Layer(matrix, InlineWorkers(workers))(KEY, inputs) == textbook(matrix, inputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "matrix",
    [
        normal((600, 131), 5),
        normal((3, 700), 5),
        np.arange(-(2**15), 2**15, dtype=np.int16)[:, None],
    ],
    ids=["tall", "wide", "every int16"],
)
def test_large_matrices(matrix):
    inputs = encrypted(range(matrix.shape[1]))
    assert Layer(matrix, InlineWorkers())(KEY, inputs) == textbook(matrix, inputs)


def through_packed_layer(matrix, x, workers):
    packing = Packing(KEY.n.bit_length(), matrix.shape[0], 2**24)
    joined = PackedLayer(matrix, packing, InlineWorkers(workers))(KEY, encrypted(x))
    offsets = packing.pack([0] * packing.outputs)
    packed = [ciphertexts.add_plain(KEY, *pair) for pair in zip(joined, offsets, strict=True)]
    return packing.unpack([PRIVATE.raw_decrypt(int(c)) for c in packed])


@given(MATRICES, st.integers(1, 4))
def test_a_packed_layer_decrypts_to_the_product(matrix, workers):
    x = np.arange(matrix.shape[1]) - 5
    assert through_packed_layer(matrix, x, workers) == (matrix @ x).tolist()


def test_a_sparse_matrix_costs_by_its_nonzero_weights():
    dense = normal((300, 300), 20) * (np.random.default_rng(1).random((300, 300)) < 0.02)
    sparse, x = csr_array(dense), np.arange(300) % 11
    assert through_packed_layer(sparse, x, 2) == (dense @ x).tolist()
    inputs = encrypted(x)
    assert Layer(sparse, InlineWorkers(2))(KEY, inputs) == textbook(dense, inputs)
    assert Plan(sparse).operations["additions"] < 6 * sparse.nnz


def test_tables_take_well_under_one_addition_for_each_weight():
    assert Plan(normal((2000, 500), 5)).operations["additions"] < 0.6 * 2000 * 500


def test_a_layer_checks_its_shapes():
    with pytest.raises(ValueError, match="takes 3 inputs"):
        Layer(normal((2, 3), 5), InlineWorkers())(KEY, encrypted([1, 2]))
    with pytest.raises(ValueError, match="holds 5 outputs"):
        PackedLayer(normal((2, 3), 5), Packing(150, 5, 9), InlineWorkers())


def test_packing_known_answer():
    packing = Packing(key_bits=12, outputs=3, bound=5)
    assert packing.pack([-5, 5, 1]) == [0xA0, 0x6]
    assert packing.unpack([0xA0, 0x6]) == [-5, 5, 1]


@pytest.mark.parametrize(
    ("plaintexts", "message"),
    [([0x100, 0], "outside its slots"), ([0, 0x10], "outside its slots"), ([0xB0, 0], "beyond")],
)
def test_unpacking_refuses_what_no_honest_server_sends(plaintexts, message):
    with pytest.raises(InvalidMessage, match=message):
        Packing(key_bits=12, outputs=3, bound=5).unpack(plaintexts)
