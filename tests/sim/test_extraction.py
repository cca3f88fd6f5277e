import math

import msgspec
import numpy as np
import pytest

from data.datasets import load
from data.ratings import Row
from data.split import split
from parties import coins
from protocols import registry
from protocols.item_knn import ItemKnn
from protocols.models.kinds import KINDS
from protocols.models.knn import training as knn_training
from protocols.models.linear import fixed_point
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.retrain_once import RetrainOnce
from sim.attacks import copies, low_bits
from sim.attacks import study as extraction
from tests.samples import exchange, random_model, random_row

ITEMS = 40
NOISY = [protocol for protocol in registry.PROTOCOLS if not protocol.no_noise]
MODEL = random_model(ITEMS, 6, spread=0.05)


@pytest.fixture(scope="module")
def parts():
    return split(load("tiny").ratings, 0)


@pytest.fixture(scope="module")
def found(parts):
    return {
        protocol.name: extraction.run(protocol, MODEL, parts, queries=256, levels=(0, 0.001, 0.5))
        for protocol in (PretrainedPaillier(), RetrainOnce())
    }


def errors(level):
    return {copy.queries: copy.error for copy in level.copies}


@pytest.mark.parametrize(
    "protocol", registry.with_iterations(NOISY, None, 1), ids=lambda p: f"{p.name}-{p.scheme}"
)
def test_a_decrypted_answer_is_the_oracle_s_plus_the_coins(protocol):
    model, row = random_model(8, 4), random_row(8, 3)
    declared = msgspec.structs.replace(protocol.declare(model), output_noise=0.1)
    noise = coins.output_noise(protocol, declared, coins.fresh_seed())
    decrypted, _ = exchange(protocol, model, row, noise=noise, declared=declared)
    answer = protocol.ideal_function(model, protocol.declare(model))(row)
    assert decrypted == [value + e for value, e in zip(answer, noise, strict=True)] != answer


def test_one_query_more_than_the_items_copies_the_pretrained_model(parts):
    run = extraction.run(PretrainedPaillier(), MODEL, parts, queries=ITEMS + 1, levels=(0,))
    (level,) = run.levels
    assert errors(level)[ITEMS + 1] < 1e-5 < 0.01 < errors(level)[16]
    assert level.copies[-1].rmse == pytest.approx(level.rmse, abs=1e-5)


def test_noise_slows_the_copy_but_more_queries_average_it_away(found):
    exact, _, noisy = map(errors, found["pretrained"].levels)
    assert 1000 * exact[256] < noisy[256] < noisy[16] <= noisy[1]
    assert noisy[256] < 0.5 / math.sqrt(3) / 3


def test_noise_costs_its_variance(found):
    for run in found.values():
        exact, _, noisy = run.levels
        assert noisy.rmse**2 - exact.rmse**2 == pytest.approx(0.5**2 / 3, rel=0.25)


def test_the_least_noise_takes_the_low_bits_away(found):
    exact, slight, _ = found["retrain-once"].levels
    assert (exact.low_bits, slight.low_bits) == (1, 0)
    assert exact.copies[-1].attack == "low-bits"
    assert exact.copies[-1].error < slight.copies[-1].error / 10
    assert found["pretrained"].levels[0].low_bits is None


@pytest.mark.parametrize("item", range(0, ITEMS, 4))
def test_one_answer_gives_a_row_of_the_gram_matrix(item):
    protocol, row = RetrainOnce(), Row(np.array([item]), np.array([5.0]))
    declared = protocol.declare(MODEL)
    Q = fixed_point.quantise(MODEL, declared).Q.astype(np.int64)
    reading = low_bits.read(declared, row, protocol.ideal(MODEL, declared, row))
    assert (np.delete(reading.gram, item) == np.delete(Q @ Q[item], item)).all()


def test_a_protocol_that_it_has_never_seen_is_attacked_through_its_ideal_function(parts):
    class BiasesOnly(PretrainedPaillier):
        name = "biases-only"

        def ideal_function(self, model, declared):
            biases = fixed_point.quantise(model, declared).item_bias
            return lambda row: (fixed_point.quantise_row(row, declared).mean + biases).tolist()

    run = extraction.run(BiasesOnly(), MODEL, parts, queries=1, levels=(0,))
    assert run.protocol == "biases-only"
    assert errors(run.levels[0]) == {1: pytest.approx(0, abs=1e-6)}


@pytest.mark.parametrize("design", [copies.single_queries, copies.spread_queries])
@pytest.mark.parametrize("count", [1, 4, 128])
def test_every_query_is_one_that_the_protocol_allows(design, count):
    declared = PretrainedPaillier().declare(MODEL)
    rows = design(np.arange(ITEMS), declared.catalogue.scale, count)
    assert len([fixed_point.quantise_row(row, declared) for row in rows]) == count


def test_one_query_more_than_the_items_copies_item_knn(parts):
    model = knn_training.train(parts.server)
    assert (model.similarities < 0).any()
    for queries in (ITEMS + 1, 64):
        (level,) = extraction.run(ItemKnn(), model, parts, queries=queries).levels
        assert errors(level)[queries] < 1e-9 < 0.001 < errors(level)[16]
        assert (level.output_noise, level.copies[-1].attack) == (0, "fractions")


@pytest.mark.parametrize("kind", ["cryptorec", "cryptorec-plus"])
def test_the_results_of_the_rounds_give_a_copy_that_takes_the_steps_too(parts, kind):
    protocol = registry.find("retrain-interactive", model=kind).with_iterations(3)
    model = KINDS[kind].small(MODEL.catalogue, 6)
    [level] = extraction.run(protocol, model, parts, queries=256).levels
    assert level.copies[-1].attack.endswith("rounds")
    assert errors(level)[256] < 0.005 and errors(level)[1] > 0.05
