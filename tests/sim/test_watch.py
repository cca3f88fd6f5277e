import operator

import pytest

from parties.process.pool import Pool
from sim.testbed import watch
from tests.sim import draws


def watched():
    pool = Pool(1, [watch.__name__])
    pool.map(watch.install, [None])
    return pool


@pytest.fixture(scope="module")
def process():
    with watched() as pool:
        yield pool


@pytest.mark.parametrize("name", draws.WEAK)
def test_a_weak_generator_is_noticed(name, process):
    [generators] = process.map(draws.weak, [name])
    assert any(name in each for each in generators)


def test_system_randomness_is_counted_and_so_is_shake_under_a_full_seed(process):
    [coins] = process.map(draws.sound, [None])
    assert coins.generators == []
    assert (coins.bits, coins.unseeded) == ({"secret": 8 * (8 + 32 + 100 + 4)}, {"secret": 80})


def test_coins_that_are_drawn_and_dropped_are_told_apart(process):
    assert process.map(draws.used, [128, 32]) == [(1024, 1.0), (1024, 0.25)]


def test_two_processes_have_the_same_clock_id_and_seeds():
    with watched() as first, watched() as second:
        assert first.map(draws.surroundings, [None]) == second.map(draws.surroundings, [None])


def test_the_clock_moves_within_a_phase_and_alike_in_each(process):
    [(first, second)] = process.map(draws.seeds_from_the_clock, [None])
    assert first == second
    assert len(set(first)) == 3


def test_a_stream_that_is_taken_twice_is_noticed(process):
    found = process.map(draws.expanded, [(b"pad", b"flood"), (b"", b"")])
    assert found == [({}, True), ({"secret": 400}, True)]


def test_a_stream_stands_in_for_its_seed(process):
    assert process.map(draws.used_of_a_stream, [400, 100]) == [(3200, 1.0), (3200, 0.25)]


def test_each_variation_changes_one_word_of_one_long_draw(process):
    [(first, *others)] = process.map(draws.varied, [3])
    changed = [
        [sum(map(operator.ne, *pair, strict=False)) for pair in zip(first, other, strict=True)]
        for other in others
    ]
    assert changed == [[0, 8, 0], [0, 0, 8], [0, 8, 0]]


def test_a_variation_that_draws_otherwise_is_dropped(process):
    assert process.map(draws.varied_out_of_step, [None]) == [[True]]
