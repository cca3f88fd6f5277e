from dataclasses import replace

import msgspec
import numpy as np
import pytest

from data.errors import InputError
from data.ratings import STARS, Row, Scale
from protocols.errors import InvalidMessage
from protocols.interface import Query
from protocols.item_knn import ItemKnn
from protocols.models.knn import fixed_point as knn_fixed_point
from protocols.models.knn import model as knn
from protocols.workers import InlineWorkers
from tests.samples import HALF_STARS, catalogue, exchange, full_row, random_row

PROTOCOL = ItemKnn()
SIGNED = Scale(-10, 10)


def signed_model(m, k, seed=0, scale=STARS):
    model = knn.synthetic(catalogue(m, scale), seed, neighbours=k)
    s = np.random.default_rng(seed).uniform(-1, 1, model.similarities.shape)
    return replace(model, similarities=s.astype(np.float32))


@pytest.mark.parametrize(
    ("m", "k", "rated", "scale", "workers"),
    [(1, 1, 1, STARS, 2), (9, 8, 9, HALF_STARS, 1), (70, 5, 20, SIGNED, 3), (300, 9, 60, STARS, 2)],
)
def test_the_output_is_the_ideal_function_s(m, k, rated, scale, workers):
    model, row = signed_model(m, k, m, scale), random_row(m, rated, m, scale)
    output, ideal = exchange(PROTOCOL, model, row, InlineWorkers(workers))
    assert output == ideal and len(output) == 2 * m
    predictions = PROTOCOL.predictions(PROTOCOL.declare(model), output)
    assert predictions == pytest.approx(knn.predict(model, row), abs=0.004 * scale.high)


@pytest.mark.parametrize(("mean", "damping"), [(10, 1e-9), (-10, knn.MAX_DAMPING)])
def test_the_extremes_fit_their_slots(mean, damping):
    """Item 0 has the far mean, and every neighbour pulls it further out."""
    means = np.array([mean] + [-mean] * 32, float)
    ones = np.ones((33, 32), np.float32)
    model = replace(signed_model(33, 32, scale=SIGNED), item_means=means, similarities=ones)
    model = replace(model, damping=damping)
    output, ideal = exchange(PROTOCOL, model, full_row(33, mean))
    bound = knn_fixed_point.output_bound(PROTOCOL.declare(model))
    assert output == ideal
    assert 0.6 * bound < abs(output[0]) <= bound


@pytest.mark.parametrize("kept", [0, 1])
def test_an_item_with_no_rated_neighbour_gets_its_mean(kept):
    model = knn.synthetic(catalogue(20), neighbours=2)
    model = replace(model, similarities=kept * model.similarities, damping=1e-9)
    output, _ = exchange(PROTOCOL, model, Row(np.array([3]), np.array([5.0])))
    alone = ~((model.neighbours == 3) & (model.similarities != 0)).any(axis=1)
    predictions = PROTOCOL.predictions(PROTOCOL.declare(model), output)
    assert alone.sum() > 10 and (predictions[alone] == model.item_means[alone]).all()


def test_replies_are_fresh_and_a_short_query_is_refused():
    model = signed_model(5, 2)
    descriptor = PROTOCOL.describe(PROTOCOL.declare(model))
    server = PROTOCOL.server(model, descriptor, InlineWorkers())
    query = PROTOCOL.client(descriptor, InlineWorkers()).encrypt(random_row(5, 2))
    assert (
        sum(map(len, [*query.keys, *query.ciphertexts])) == PROTOCOL.limits(descriptor).query_bytes
    )
    evaluated = server.evaluate(query)
    replies = [server.sanitise(evaluated).ciphertexts[0] for _ in range(2)]
    assert len({*replies, evaluated.raw[0]}) == 3
    with pytest.raises(InvalidMessage, match="Expected 10"):
        server.evaluate(Query(query.keys, query.ciphertexts[:5]))


def test_both_parties_refuse_output_noise():
    declared = PROTOCOL.declare(signed_model(5, 2))
    noisy = msgspec.structs.replace(declared, output_noise=0.1)
    with pytest.raises(InputError, match="takes no output noise"):
        PROTOCOL.describe(noisy)
    descriptor = msgspec.structs.replace(PROTOCOL.describe(declared), declared=noisy)
    with pytest.raises(InvalidMessage, match="output noise"):
        PROTOCOL.client(descriptor, InlineWorkers())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"similarities": np.full((5, 2), np.nan)}, "similarity"),
        ({"similarities": np.zeros((5, 3))}, "shape"),
        ({"item_means": np.full(5, 5.1)}, "mean"),
        ({"damping": 17}, "damping"),
    ],
)
def test_a_model_that_could_overflow_a_slot_is_refused(change, message):
    model = signed_model(5, 2)
    descriptor = PROTOCOL.describe(PROTOCOL.declare(model))
    with pytest.raises(InputError, match=message):
        PROTOCOL.server(replace(model, **change), descriptor, InlineWorkers())


def test_a_wrong_output_still_gives_numbers():
    declared = PROTOCOL.declare(signed_model(2, 1))
    assert np.isfinite(PROTOCOL.predictions(declared, [2**2000, 1, 0, -1])).all()
