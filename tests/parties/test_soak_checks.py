"""The soak's checks can fail."""

import pytest

from tests.fuzz import traced


def turns(keys):
    """Key `w` waits throughout, while these keys come and take a turn each."""
    events = [(event, key, 0) for key in keys for event in ("add", "take", "remove")]
    return [("add", "w", 0), *events]


def test_a_key_that_is_passed_twice_is_found():
    assert traced.check_turns(turns("abcwab")) == 6
    with pytest.raises(AssertionError, match="passed twice"):
        traced.check_turns(turns("aba"))


def test_a_turn_on_the_passing_worker_excuses_only_itself():
    spare = [("add", "a", 0), ("spare", "-", 0), ("take", "a", 0), ("remove", "a", 0)]
    assert traced.check_turns([*turns("a"), *spare]) == 2
    with pytest.raises(AssertionError, match="passed twice"):
        traced.check_turns([*turns("a"), *spare, *turns("a")[1:]])


@pytest.mark.parametrize("whose", ["a", None])
def test_a_reply_to_a_withdrawn_key_is_found(whose):
    traced.check_replies([("reply", "a", 1), ("add", "a", 3)], [(whose, 2, 4), ("b", 0, 4)])
    with pytest.raises(AssertionError, match="withdrawn"):
        traced.check_replies([("reply", "a", 3)], [(whose, 2, 4)])
