"""Seeded synthetic ratings of a given shape.

Popularity follows a power law and user activity is log-normal. A rating is a mean, a user bias, an
item bias, a rank-4 taste term and noise, rounded to whole stars. Taste also steers which movies a
user rates. The same `--seed` and NumPy version give the same ratings.
"""

import numpy as np

from data.ratings import STARS, Catalogue, Floats, Indices, Ratings, Shape

_RANK = 4
_MEAN, _USER_BIAS, _ITEM_BIAS, _TASTE, _NOISE = 3.6, 0.4, 0.45, 0.6, 0.65
# How strongly taste steers which items a user rates at all.
_SELECTION = 0.7


def generate(shape: Shape, least: int, seed: int) -> Ratings:
    """Exactly this shape, on the 1 to 5 scale, with at least `least` ratings from each user."""
    rng = np.random.default_rng(seed)
    n, m = shape.users, shape.items
    counts = _activity(shape, least, rng)
    rank = rng.permutation(m)
    log_popularity = -1.3 * np.log(rank + 1 + m / 100)
    fame = (log_popularity - log_popularity.mean()) / log_popularity.std()
    user_bias = _USER_BIAS * rng.standard_normal(n)
    item_bias = _ITEM_BIAS * (0.3 * (fame - 1) + 0.95 * rng.standard_normal(m))
    user_taste = rng.standard_normal((n, _RANK))
    item_taste = rng.standard_normal((_RANK, m)) / np.sqrt(_RANK)

    items, scores = [], []
    for user, count in enumerate(counts):
        taste = user_taste[user] @ item_taste
        # The first arrivals of an exponential race are a weighted draw without replacement.
        arrival = rng.standard_exponential(m) * np.exp(-log_popularity - _SELECTION * taste)
        rated = np.sort(np.argpartition(arrival, count - 1)[:count])
        liking = taste[rated] - taste[rated].mean()
        items.append(rated)
        scores.append(_MEAN + user_bias[user] + item_bias[rated] + _TASTE * liking)
    noisy: Floats = np.concatenate(scores) + _NOISE * rng.standard_normal(shape.ratings)

    item_ids = tuple(str(item + 1) for item in range(m))
    return Ratings(
        Catalogue(item_ids, tuple(f"Synthetic movie {item}" for item in item_ids), STARS),
        tuple(str(user + 1) for user in range(n)),
        np.concatenate([[0], np.cumsum(counts)]),
        np.concatenate(items),
        np.clip(np.rint(noisy), STARS.low, STARS.high),
    )


def _activity(shape: Shape, least: int, rng: np.random.Generator) -> Indices:
    """Log-normal counts that add up to the shape's ratings. Nobody rates nearly everything."""
    most = shape.items * 3 // 4
    weights = rng.lognormal(0, 1.1, shape.users)
    counts = np.full(shape.users, least)
    while spare := shape.ratings - counts.sum():
        weights[counts == most] = 0
        counts = np.minimum(counts + rng.multinomial(spare, weights / weights.sum()), most)
    return counts
