"""`pretrained` on BFV, under real 128-bit keys."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from data.ratings import Scale
from protocols.descriptor import Bounds, Declaration
from protocols.models.cryptorec.model import Model
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from tests.samples import HALF_STARS, catalogue, exchange, full_row, random_model, random_row

PROTOCOL = PretrainedBfv()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(1, 600), st.integers(1, 70), st.integers(0, 99))
@example(1, 1, 0)
@example(8300, 3, 50)
def test_the_output_is_the_ideal_function(m, d, seed):
    model = random_model(m, d, seed, HALF_STARS)
    row = random_row(m, 1 + seed * m // 100, seed, HALF_STARS)
    output, ideal = exchange(PROTOCOL, model, row)
    assert output == ideal


@pytest.mark.slow
def test_it_gives_the_same_integers_as_paillier():
    model, row = random_model(37, 5, 1, HALF_STARS), random_row(37, 11, 1, HALF_STARS)
    on_bfv, on_paillier = (exchange(p, model, row)[0] for p in (PROTOCOL, PretrainedPaillier()))
    assert on_bfv == on_paillier and len(set(on_bfv)) == 37


@pytest.mark.parametrize("weight", [0.0, 0.249])
@pytest.mark.parametrize("rating", [-10, 10])
def test_every_item_at_an_end_of_the_scale(weight, rating):
    flat = np.full((16, 4), weight)
    model = Model(catalogue(16, Scale(-10, 10)), flat, flat, np.full(16, 1.99))
    output, ideal = exchange(PROTOCOL, model, full_row(16, rating))
    assert output == ideal


def test_a_query_of_the_papers_size_fits_in_the_papers_bytes():
    declared = Declaration(catalogue(3952), 500, Bounds(32, 32, 32, 0, 1), 2, 10, 2e-4)
    limits = PROTOCOL.limits(PROTOCOL.describe(declared))
    assert limits.query_bytes + limits.reply_bytes < 3_700_000
