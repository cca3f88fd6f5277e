"""A whole BFV query in this process, with all that passed kept for inspection."""

from types import SimpleNamespace

import numpy as np

from protocols.he.bfv.noise import MARGIN
from protocols.he.bfv.ring import ring_of
from protocols.workers import InlineWorkers


def transcript(protocol, model, row):
    descriptor = protocol.describe(protocol.declare(model))
    server = protocol.server(model, descriptor, InlineWorkers())
    client = protocol.client(descriptor, InlineWorkers())
    query = client.encrypt(row)
    evaluated = server.evaluate(query)
    reply = server.sanitise(evaluated)
    instance = client.instance
    return SimpleNamespace(**locals())


def evaluation_noise(run):
    """The root mean square of the noise before sanitising, in the noisiest ciphertext."""
    instance, level = run.instance, run.instance.parameters.flood_level
    return max(
        np.sqrt(np.mean(np.square(run.client.secret_key.noise(lane, ciphertext))))
        for lane, blocks in enumerate(instance.by_lane(run.evaluated.raw, instance.layout.blocks))
        for ciphertext in (ring_of(instance.parameters, lane).format.load(b, level) for b in blocks)
    )


def assert_exact_and_quiet(protocol, model, row):
    run = transcript(protocol, model, row)
    assert run.client.decrypt(run.reply) == protocol.ideal(model, run.descriptor.declared, row)
    # The bound for coefficients is a worst case even before its margin.
    margin = MARGIN if run.instance.parameters.in_coefficients else 2
    assert evaluation_noise(run) < run.instance.forecast.noise_bound / margin
    return run
