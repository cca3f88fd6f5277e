"""Every plug-in of the sighted set gives the model's predictions."""

import numpy as np
import pytest

from protocols.plugins.loading import Source
from tests.gallery import suite
from tests.gallery.exchange import exchange, random_model, random_ratings


@pytest.mark.parametrize("entry", suite.entries(), ids=lambda entry: entry.name)
@pytest.mark.parametrize(
    ("items", "dim", "size"),
    [(2, 1, 0), pytest.param(40, 4, 10, marks=pytest.mark.slow)],
    ids=["no-weights", "largest"],
)
def test_a_plugin_gives_the_right_answers(entry, items, dim, size):
    rng = np.random.default_rng(items)
    model, ratings = random_model(rng, items, dim), random_ratings(rng, items, items - 1)
    model.A *= size
    ratings = ratings * 4.25 - 11.5  # Quarter stars of both signs
    expected = np.nanmean(ratings) + model.item_bias + np.nan_to_num(ratings) @ model.A @ model.Q.T
    output = exchange(Source(entry.spec).load(), model, ratings).output
    assert output == pytest.approx(expected, abs=0.01)
