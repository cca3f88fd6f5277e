import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data.errors import InputError
from data.ratings import STARS, Catalogue, Ratings
from data.split import split


def with_counts(counts):
    """Every rating has its own value, so that it can be traced."""
    ids = tuple(map(str, range(50)))
    items = np.concatenate([np.arange(count) for count in counts])
    users = tuple(map(str, range(len(counts))))
    starts = np.cumsum([0, *counts])
    return Ratings(Catalogue(ids, ids, STARS), users, starts, items, np.arange(len(items)) * 1.0)


def triples(ratings):
    users = [ratings.user_ids[user] for user in ratings.users]
    return list(zip(users, ratings.items, ratings.values, strict=True))


def test_the_papers_shares():
    parts = split(with_counts([50] * 100), 0)
    assert parts.server.counts.tolist() == [50] * 80
    assert parts.fed.counts.tolist() == [45] * 20
    assert parts.held_out.counts.tolist() == [5] * 20
    assert len(set(parts.held_out.items)) > 30


def test_the_seed_decides():
    first, again, other = (split(with_counts([20] * 30), seed) for seed in (1, 1, 2))
    assert triples(first.held_out) == triples(again.held_out)
    assert first.fed.user_ids != other.fed.user_ids


@given(st.lists(st.sampled_from([0, 1, 1, 2, 17]), max_size=15), st.integers(0, 99))
def test_small_sets_are_partitioned(counts, seed):
    ratings = with_counts([1, *counts, 2])
    parts = split(ratings, seed)
    pieces = [triples(part) for part in (parts.server, parts.fed, parts.held_out)]
    assert all(pieces)
    assert sorted(triple for piece in pieces for triple in piece) == sorted(triples(ratings))
    assert parts.fed.user_ids == parts.held_out.user_ids
    assert not set(parts.fed.user_ids) & set(parts.server.user_ids)
    assert parts.fed.counts.min() >= 1


@pytest.mark.parametrize("counts", [[0], [9], [9, 0], [1, 1, 1]])
def test_too_few(counts):
    with pytest.raises(InputError, match="At least two users"):
        split(with_counts(counts), 0)
