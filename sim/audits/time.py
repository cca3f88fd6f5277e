"""Each party's time on two secret inputs, as the other party sees it.

A run of under 0.2 s is repeated, and its least time counts. The test stops sooner only to pass:
once 10% is ruled out or, for a slow party, once under 5% is seen in ten pairs, or a third of the
trials if that is more.

- Client. Timed: until the Server has her message, less key generation. Inputs: one rating, and a
  rating of every item, or of fewer if that already takes several times as long.
- Server on BFV. Timed: from request to reply. Inputs: a dense model; one with half its rows at
  zero, and one with an empty block.
- Server on Paillier. Timed: the same. Inputs: a model of positive weights, and another of negative
  ones.
- Server of a plug-in. Timed: the same. Inputs: two dense models.
- `query`. Timed: each silence between its messages; a leak is over 25 ms. Inputs: 10 titles, and
  4,020.
- `serve`. Timed: from request to reply. Inputs: 32,768 items, dense or half empty.

The two commands are timed once in a run, on `pretrained` with BFV.
"""

from functools import partial

import numpy as np

from data.ratings import Row
from reports.security.record import SPARSE_SAVING
from sim.audits.examiner import Examiner
from sim.audits.stages import AfterQuery, SecondProcesses, Wide
from sim.evidence import needs, timing
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.scenarios.scenario import random_row
from sim.scenarios.weights import with_one_sign, zero_alternate_rows
from sim.testbed.client_side import Order
from sim.testbed.faults import PartyFault

_FEWEST_OF_MANY, _GROSS, _SLOW_S = 256, 3, 0.5
_BEFORE_REPLIES = "server", "the time before its replies"


@Audit(
    "client-time",
    "time",
    "client",
    claim="The Client takes as long with one rating as with many",
    cause="work is skipped for unrated items, or done for each rating",
    remedy="Do the same work for every item, rated or not",
    needs=(needs.TIMED_RUN,),
)
def client_time(stage: Wide, log: Log) -> None:
    timed = partial(_client, stage.examiner)
    many, usual_s = stage.examiner.scenario.declared.items, timed(1)[0]
    # A gross difference shows as well with fewer ratings, and far sooner.
    while many > _FEWEST_OF_MANY and timed(many)[0] > _GROSS * usual_s + _SLOW_S:
        many //= 4
    _test(stage).compare(
        lambda which: timed(many if which else 1),
        ("one rating", f"{many:,} ratings"),
        log.moved("client", "the time before her messages"),
    )


@Audit(
    "server-time",
    "time",
    "server",
    claim="The Server takes as long with one model as with another",
    cause="the work depends on the weights' signs or values",
    remedy="Do the same work for every weight",
    needs=(needs.TIMED_RUN,),
)
def server_time(stage: SecondProcesses, log: Log) -> None:
    examiner, run = stage.examiner, partial(_server, stage)
    traits, model = examiner.scenario.traits, examiner.case.models[0]
    other = examiner.scenario.cases[-1].models[1]
    if not traits.takes_any_model:
        inputs, models = ("one model", "another"), [model, other]
    elif traits.skips_zeros:
        inputs = "positive weights", "negative weights"
        models = [with_one_sign(model, 1), with_one_sign(other, -1)]
    else:
        inputs, models = ("one model", "a half-empty one"), [model, zero_alternate_rows(other)]
    examiner.bench.serve(models)
    _test(stage).compare(run, inputs, log.moved(*_BEFORE_REPLIES))
    if traits.skips_zeros:
        examiner.bench.serve([model, zero_alternate_rows(model)])
        log.measure(SPARSE_SAVING, timing.saving(run))


@server_time.also
def _with_an_empty_block(stage: Wide, log: Log) -> None:
    examiner, traits = stage.examiner, stage.examiner.scenario.traits
    if traits.takes_any_model and not traits.skips_zeros:
        examiner.bench.serve(examiner.case.models, remember=False)
        inputs = "one model", "one that has no weights for a whole block"
        _test(stage).compare(partial(_server, stage), inputs, log.moved(*_BEFORE_REPLIES))


def _test(stage: AfterQuery) -> timing.TimeTest:
    return timing.TimeTest(stage.effort.level, stage.effort.trials)


def _client(examiner: Examiner, ratings: int) -> tuple[float, float]:
    """Less key generation, where that never sees the ratings."""
    scenario = examiner.scenario
    catalogue = scenario.declared.catalogue
    row = Row(np.array([0]), np.array([float(catalogue.scale.low)]))
    if ratings > 1:
        row = random_row(np.random.default_rng(), len(catalogue), ratings, catalogue.scale)
    order = Order(row, same_keys=scenario.traits.known_format)
    attempt, exchange = examiner.bench.query(order, examiner.unanswered)
    if attempt.error and not attempt.refused:
        raise PartyFault("client", attempt.error)
    starts = [attempt.began, *(response.at for response in exchange.responses)]
    waited = sum(sent.at - start for sent, start in zip(exchange.requests, starts, strict=False))
    wall, cpu = attempt.coins.wall_s, attempt.coins.cpu_s
    unseen = cpu.get("key generation", 0) + cpu.get("decryption", 0)
    return waited - wall.get("key generation", 0), attempt.cpu_s - unseen


def _server(stage: AfterQuery, which: int) -> tuple[float, float]:
    bench, asked = stage.examiner.bench, stage.asked
    if stage.examiner.replays_whole(asked):
        exchange = bench.replay(asked.requests, which)
    else:
        exchange = bench.query(Order(asked.row), which)[1]
    pairs = zip(exchange.requests, exchange.responses, strict=True)
    return sum(response.at - sent.at for sent, response in pairs), exchange.server.cpu_s
