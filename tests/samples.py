"""Small random models and rows for tests."""

import numpy as np

from data.ratings import STARS, Catalogue, Row, Scale
from protocols.models.cryptorec.model import Model
from protocols.workers import InlineWorkers

HALF_STARS = Scale(0.5, 5, 0.5)


def catalogue(m, scale=STARS):
    return Catalogue(tuple(map(str, range(m))), tuple(f"Item {i}" for i in range(m)), scale)


def random_model(m, d, seed=0, scale=STARS, spread=0.02, **settings):
    rng = np.random.default_rng(seed)
    A, Q = rng.normal(0, spread, (2, m, d))
    return Model(catalogue(m, scale), A, Q, rng.normal(0, 0.4, m), **settings)


def random_row(m, count, seed=0, scale=STARS):
    rng = np.random.default_rng(seed)
    grid = np.arange(scale.low, scale.high + scale.step / 2, scale.step)
    return Row(np.sort(rng.choice(m, count, replace=False)), rng.choice(grid, count))


def full_row(m, value):
    return Row(np.arange(m), np.full(m, float(value)))


def exchange(protocol, model, row, workers=None, noise=None, declared=None):
    """Both halves in this process. Gives the decrypted output and the ideal function's."""
    workers = workers or InlineWorkers()
    descriptor = protocol.describe(declared or protocol.declare(model))
    server = protocol.server(model, descriptor, workers)
    client = protocol.client(descriptor, workers)
    reply = server.sanitise(server.evaluate(client.encrypt(row), noise))
    return client.decrypt(reply), protocol.ideal(model, descriptor.declared, row)
