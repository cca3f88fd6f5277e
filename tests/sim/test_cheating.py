import pytest

from protocols.he.bfv.layout import Layout
from protocols.item_knn import ItemKnn
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from sim.attacks import cheating


@pytest.mark.slow
def test_a_large_rating_reads_through_output_noise_and_a_key_of_ones_shows_the_model():
    found = {task[1]: cheating.run(task).measured for task in cheating.attacks(PretrainedBfv())}
    assert found["packed-rows"]["exact"] == found["large-rating"]["exact"] == 1
    assert found["segments"]["exact"] == 1 and found["segments"]["queries"] < 240 / 3
    assert found["large-rating"]["exact_if_honest"] < 0.5
    ones = found["all-ones-key"]
    assert ones["match_true_model"] == 1 and ones["match_other_model"] < 0.01


@pytest.mark.slow
def test_packed_rows_copy_a_model_in_a_fraction_of_the_queries():
    measured = cheating.run((PretrainedPaillier(), "packed-rows")).measured
    assert measured["exact"] == 1 and measured["queries"] < measured["items"] / 3


@pytest.mark.slow
def test_a_reply_answers_one_question_in_each_lane_and_more_only_if_repeats_are_unpadded(
    monkeypatch,
):
    padded = cheating.run((PretrainedBfv(), "packed-rows")).measured
    monkeypatch.setattr(Layout, "outputs", Layout.leads)
    unpadded = cheating.run((PretrainedBfv(), "packed-rows")).measured
    assert padded["rows"] == padded["lanes"] > 1
    assert unpadded["rows"] >= 10 * padded["rows"]


def test_a_model_without_a_matrix_is_not_attacked():
    assert cheating.attacks(ItemKnn()) == []
