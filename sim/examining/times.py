"""Each party's time on two secret inputs, as the other party sees it."""

from functools import partial

import numpy as np

from data.ratings import Row
from reports.security.record import SPARSE_SAVING
from sim.audits import timing
from sim.audits.checks import Check
from sim.audits.evidence import Place
from sim.bench.bench import BUSY, Bench, PartyFault
from sim.bench.client_side import Order
from sim.bench.scenario import random_row
from sim.bench.weights import of_one_sign, thinned
from sim.examining.asked import Asked
from sim.examining.inquiry import Inquiry

_FEWEST_OF_MANY, _GROSS, _SLOW_S = 256, 3, 0.5


def of_client(inquiry: Inquiry, asked: Asked, level: float, trials: int) -> None:
    timed = partial(_client, inquiry.bench, 0 if len(asked.requests) > 1 else BUSY)
    many, usual_s = inquiry.scenario.declared.items, timed(1)[0]
    # A gross difference shows as well with fewer ratings, and far sooner.
    while many > _FEWEST_OF_MANY and timed(many)[0] > _GROSS * usual_s + _SLOW_S:
        many //= 4

    def run(which: int) -> tuple[float, float]:
        return timed(many if which else 1)

    inputs = "one rating", f"{many:,} ratings"
    place = Place("client", "the time before her messages")
    timing.compare(Check.CLIENT_TIME, run, inputs, level, inquiry.evidence, place, trials)


def of_server(inquiry: Inquiry, asked: Asked, level: float, trials: int) -> None:
    bench, scheme, model = inquiry.bench, inquiry.scheme, inquiry.scene.models[0]
    run, other = partial(_server, bench, asked), inquiry.scenario.scenes[-1].models[1]
    if not scheme:
        inputs, models = ("one model", "another"), [model, other]
    elif scheme.skips_zeros:
        inputs = "positive weights", "negative weights"
        models = [of_one_sign(model, 1), of_one_sign(other, -1)]
    else:
        inputs, models = ("one model", "a half-empty one"), [model, thinned(other)]
    bench.serve(models)
    place = Place("server", "the time before its replies")
    timing.compare(Check.SERVER_TIME, run, inputs, level, inquiry.evidence, place, trials)
    if scheme and scheme.skips_zeros:
        bench.serve([model, thinned(model)])
        inquiry.evidence.measure(Check.SERVER_TIME, SPARSE_SAVING, timing.saving(run))


def _client(bench: Bench, target: int, ratings: int) -> tuple[float, float]:
    """Less key generation, where that never sees the ratings."""
    catalogue = bench.scenario.declared.catalogue
    row = Row(np.array([0]), np.array([float(catalogue.scale.low)]))
    if ratings > 1:
        row = random_row(np.random.default_rng(), len(catalogue), ratings, catalogue.scale)
    attempt, exchange = bench.query(Order(row, same_keys=bench.scenario.scheme is not None), target)
    if attempt.error and not attempt.refused:
        raise PartyFault("client", attempt.error)
    starts = [attempt.began, *(response.at for response in exchange.responses)]
    waited = sum(sent.at - start for sent, start in zip(exchange.requests, starts, strict=False))
    wall, cpu = attempt.coins.wall_s, attempt.coins.cpu_s
    unseen = cpu.get("key generation", 0) + cpu.get("decryption", 0)
    return waited - wall.get("key generation", 0), attempt.cpu_s - unseen


def _server(bench: Bench, asked: Asked, which: int) -> tuple[float, float]:
    if len(asked.requests) > 1 and not bench.scenario.scheme:
        exchange = bench.query(Order(asked.row), which)[1]
    else:
        exchange = bench.replay(asked.requests, which)
    pairs = zip(exchange.requests, exchange.responses, strict=True)
    return sum(response.at - sent.at for sent, response in pairs), exchange.server.cpu_s
