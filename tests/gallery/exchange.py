"""One query of a plug-in, with both parties in this process."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np

from protocols.plugins.channel import Side


@dataclass(frozen=True)
class Exchange:
    sent: list
    """The Client's messages, which are all that the Server holds of her."""
    replies: list
    client: object
    """Her instance, with her keys."""
    output: np.ndarray


def random_model(rng, items, dim):
    A, Q = rng.normal(0, 0.3, (2, items, dim))
    return SimpleNamespace(A=A, Q=Q, item_bias=rng.normal(0, 0.5, items))


def random_ratings(rng, items, rated):
    ratings = np.full(items, np.nan)
    ratings[rng.permutation(items)[:rated]] = rng.integers(1, 6, rated)
    return ratings


def prepared(plugin, model):
    server = plugin()
    server.prepare(model)
    return server


def server_side(plugin, model):
    return Side(partial(prepared(plugin, model).server, model), None)


def turn(side, messages):
    sent = side.turn(messages)
    if side.error:
        raise side.error
    return sent


def exchange(plugin, model, ratings):
    inputs = np.nan_to_num(ratings), np.nanmean(ratings)
    public = SimpleNamespace(items=len(ratings), dim=model.A.shape[1], inputs=lambda _: inputs)
    client, server = plugin(), server_side(plugin, model)
    side, sent, replies = Side(partial(client.client, public, ratings), None), [], []
    messages = turn(side, [])
    while not side.finished:
        assert messages, "both parties wait"
        sent += messages
        replies += (messages := turn(server, messages))
        messages = turn(side, messages)
    return Exchange(sent, replies, client, np.asarray(side.result))
