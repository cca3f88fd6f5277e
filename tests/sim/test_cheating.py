import pytest

from protocols.item_knn import ItemKnn
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from sim.attacks import cheating


@pytest.mark.slow
def test_a_large_rating_reads_through_output_noise_and_a_key_of_ones_shows_the_model():
    found = {task[1]: cheating.run(task).measured for task in cheating.attacks(PretrainedBfv())}
    assert found["packed-rows"]["exact"] == found["large-rating"]["exact"] == 1
    assert found["large-rating"]["exact_if_honest"] < 0.5
    ones = found["all-ones-key"]
    assert ones["match_true_model"] == 1 and ones["match_other_model"] < 0.01


@pytest.mark.slow
def test_packed_rows_copy_a_model_in_a_fraction_of_the_queries():
    measured = cheating.run((PretrainedPaillier(), "packed-rows")).measured
    assert measured["exact"] == 1 and measured["queries"] < measured["items"] / 3


def test_a_model_without_a_matrix_is_not_attacked():
    assert cheating.attacks(ItemKnn()) == []
