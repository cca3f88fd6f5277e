"""The paper's split of users between the Server and the Clients."""

from dataclasses import dataclass

import numpy as np

from data.errors import InputError
from data.ratings import Ratings

_CLIENT_SHARE = 0.2
_HELD_OUT_SHARE = 0.1


@dataclass(frozen=True)
class Split:
    """`fed` and `held_out` have the same users, the Clients, in the same order."""

    server: Ratings
    fed: Ratings
    held_out: Ratings


def split(ratings: Ratings, seed: int) -> Split:
    """80% of users go to the Server. The rest feed 90% of their ratings and hold out 10%.

    Every Client feeds at least one rating and, given two or more, holds out at least one.
    None of the three parts is empty.
    """
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    counts = ratings.counts
    rng = np.random.default_rng(seed)
    order = rng.permutation(np.flatnonzero(counts))
    if len(order) < 2 or counts.max() < 2:
        raise InputError(
            f"Too few ratings to split: {len(ratings)} from {len(order)} user(s). "
            "At least two users are needed, one of them with two or more ratings."
        )
    size = max(1, round(_CLIENT_SHARE * len(order)))
    if counts[order[:size]].max() < 2:
        order[0] = order[np.argmax(counts[order] >= 2)]
    is_client = np.zeros(len(counts), bool)
    is_client[order[:size]] = True
    fed, held_out = hold_out(ratings.of_users(np.flatnonzero(is_client)), rng)
    return Split(ratings.of_users(np.flatnonzero(~is_client)), fed, held_out)


def hold_out(clients: Ratings, rng: np.random.Generator) -> tuple[Ratings, Ratings]:
    """The ratings that each Client feeds, and the tenth that she holds out."""
    users = clients.users
    quota = np.maximum(1, np.rint(_HELD_OUT_SHARE * clients.counts)) * (clients.counts > 1)
    shuffled = np.lexsort((rng.random(len(clients)), users))
    held = np.zeros(len(clients), bool)
    held[shuffled] = np.arange(len(clients)) - clients.starts[users] < quota[users]
    return clients.where(~held), clients.where(held)
