"""Where no format is known: does anything that a party can compute follow the other's secret?"""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from data.ratings import Floats, Row, Scale
from protocols.models.kinds import KINDS
from protocols.models.linear.model import LinearModel
from sim.audits import viewing
from sim.audits.examiner import Examiner
from sim.audits.stages import ClientViews, Effort, ServerViews, Wide
from sim.audits.viewing import ClientViewer, Seen
from sim.evidence import needs, positions, scatter
from sim.evidence.audit import Audit
from sim.evidence.fields import View
from sim.evidence.findings import Log, Place
from sim.scenarios import twins
from sim.scenarios.scenario import Scenario, random_row
from sim.scenarios.twins import Twin
from sim.schemes.base import Repeats
from sim.testbed.client_side import Order
from sim.testbed.faults import PartyFault
from sim.testbed.server_side import Rerun

_FEWEST_ROUNDS, _TRIALS_FOR_A_ROUND = 5, 6
_REPEATS = 6
_FRAMING_BYTES = 8
"""So many bytes may vary without an explanation, as a length or a checksum does."""


def _unknown_format(scenario: Scenario) -> bool:
    return not scenario.traits.known_format


@Audit(
    "input-positions",
    "query",
    "client",
    claim="No position of what the Server receives or decrypts follows the ratings",
    cause="a count, an exponent, a length or a flag travels in clear, or a mask is shared",
    remedy="Encrypt that field, or make it a constant. In phe, encrypt integers and not floats",
    needs=(needs.THOROUGH_RUN,),
    applies=_unknown_format,
)
def input_positions(stage: ServerViews, log: Log) -> None:
    declared, log = stage.examiner.scenario.declared, log.moved("client", "her messages")
    rows = dict(_contrasting_rows(declared.items, declared.catalogue.scale))
    each, latest = list(rows.values()), list[Seen]()

    def sample(world: int) -> View:
        latest[:] = [viewing.of_server(stage.examiner, each[world])]
        return latest[0].view

    views = _search(sample, [f"with {name}" for name in rows], stage.effort, log)
    _account_for_bare_bytes(views, latest[0], log, "Send them as ciphertexts of phe or TenSEAL")


def _contrasting_rows(items: int, scale: Scale) -> Iterator[tuple[str, Row]]:
    """Rows among which any simple feature differs, such as the count, the mean or one rating."""
    rng, every = np.random.default_rng(), np.arange(items)
    some = random_row(rng, items, items // 3, scale)
    yield "every item at the top", Row(every, np.full(items, float(scale.high)))
    yield "one item at the bottom", Row(every[-1:], np.array([float(scale.low)]))
    yield "a third of the items rated", some
    yield "the same third rated otherwise", Row(some.items, scale.low + scale.high - some.values)
    others = np.setdiff1d(every, some.items)[1:]
    yield "most other items rated", Row(others, random_row(rng, items, len(others), scale).values)


@Audit(
    "twin-models",
    "reply",
    "server",
    claim="Nothing that the Client can compute differs between models with the same output",
    cause="spare slots hold partial sums, the noise is not flooded, or a value is sent unmasked",
    remedy="Mask every slot that is not an output, add a fresh encryption of zero and flood the "
    "noise, as examples/plugins/sanitised_bfv.py does",
    needs=(needs.THOROUGH_RUN, needs.VIEW, needs.HELD_COINS),
    applies=_unknown_format,
)
def twin_models(stage: ClientViews, log: Log) -> None:
    examiner, rng = stage.examiner, np.random.default_rng()
    scenario, log = examiner.scenario, log.moved("server", "its replies")
    small = KINDS[scenario.protocol.kind].small(scenario.declared.catalogue, 2)
    model, row = twins.on_grid(small, rng)
    best = None
    if top_k := scenario.protocol.top_k:
        model = twins.without_ties(model, row, scenario.protocol.tolerance or 0)
        best = np.argsort(-scenario.protocol.reference(model, row))[:top_k]
    viewer = ClientViewer(examiner, model, row)
    usable = list(_usable(twins.of(model, row, rng, best), viewer, examiner, model, row, log))
    log.measure("twin models", len(usable))
    examiner.show(_repeats(viewer, examiner, model, usable), Place("server", "repeated replies"))

    models, latest = [model, *(twin.model for twin in usable)], list[Seen]()

    def sample(world: int) -> View:
        latest[:] = [viewer.sample(models[world])]
        return latest[0].view

    names = ["under one model", *(f"under one {twin.name}" for twin in usable)]
    views = _search(sample, names, stage.effort, log) if usable else []
    if views and viewer.first.attempt.revealed.view is None:
        _account_for_bare_bytes(views, latest[0], log, "Add the hook `view`")

    # The control: the same plug-in, whose Server puts other weights into the output.
    pair = model, twins.with_weights_in_output(model, rng, best)
    shown = positions.explore(lambda i: viewer.sample(pair[i], False).view, 2, _FEWEST_ROUNDS)
    if not positions.differs(shown):
        log.incomplete(
            "a Server that was broken to change the output went unnoticed, so the Client computes "
            "more than was seen",
            "Return her predictions too, and all that they are made from, from the hook `view`",
        )


def _usable(
    every: Sequence[Twin],
    viewer: ClientViewer,
    examiner: Examiner,
    model: LinearModel,
    row: Row,
    log: Log,
) -> Iterator[Twin]:
    """The twins that the plug-in can serve, and that are twins in its own arithmetic too."""
    protocol, usual = examiner.scenario.protocol, viewer.first.predictions
    exact = np.array_equal(usual, viewer.whole(model).predictions)
    for twin in every:
        predictions = None
        if twins.agree(protocol, model, twin.model, row):
            with suppress(PartyFault):
                predictions = viewer.whole(twin.model).predictions
        reach = 0 if exact and not twin.rounds_alike else 2 * (protocol.tolerance or 0)
        reach *= not protocol.top_k
        if predictions is not None and np.abs(predictions - usual).max() <= reach:
            yield twin
        elif twin.essential:
            log.incomplete(
                f"its output changes, or it fails, under a model {twin.name}",
                "Scale the weights by a multiple of 8, and take any model of small weights",
            )


def _repeats(
    viewer: ClientViewer, examiner: Examiner, model: LinearModel, usable: Sequence[Twin]
) -> Repeats[object]:
    coins, first = secrets.token_bytes(32), viewer.first
    coupled = [model, model, *(twin.model for twin in usable if twin.same_range)]
    views = []
    if first.attempt.revealed.view is not None:
        fresh = [viewer.whole(model) for _ in range(_REPEATS)]
        same = [viewer.whole(each, coins) for each in coupled]
        views = [[one.attempt.revealed.view or () for one in each] for each in (fresh, same)]
    return Repeats(
        examiner.scheme,
        first.query,
        first.replies,
        one_server=[viewer.rerun(Rerun(model, prepare=not index)) for index in range(_REPEATS)],
        new_servers=[viewer.rerun(Rerun(model)) for _ in range(_REPEATS)],
        same_coins=[viewer.rerun(Rerun(each, coins=coins)) for each in coupled],
        views=views,
    )


def _search(
    sample: Callable[[int], View], names: Sequence[str], effort: Effort, log: Log
) -> list[list[View]]:
    """Require that no position differs between the named worlds. Returns the views explored."""
    rounds = max(_FEWEST_ROUNDS, effort.trials // _TRIALS_FOR_A_ROUND)
    views = positions.explore(sample, len(names), rounds)
    log.measure("views of each", rounds)
    if found := positions.confirm(sample, views, effort.level):
        low, high = (names[world] for world in found.worlds)
        text = (
            f"it is larger {high} than {low}, over {found.pairs} new pairs "
            f"(p = {found.p_value:.0e})"
        )
        log.at(found.where).require(False, text)
    log.require(True, "")
    return views


def _account_for_bare_bytes(
    views: Sequence[Sequence[View]], last: Seen, log: Log, remedy: str
) -> None:
    """Random bytes outside the known ciphertexts pass only as values under one-time masks: their
    sender must have drawn as many for itself, and have sent none of its draws."""
    every, varying = [view for world in views for view in world], 0
    for name, field in last.view.items():
        if field.bare and (each := [view[name].values for view in every if name in view]):
            table = np.array([values[: min(map(len, each))] for values in each])
            varying += int((table != table[0]).any(axis=0).sum())
    coins = last.senders_coins
    draws = [draw for each in coins.short_draws.values() for draw in each]
    public = sum(len(draw) for draw in draws if draw in last.senders_bytes)
    own = sum(bits for site, bits in coins.sites.items() if " at phe/" not in site) // 8 - public
    if varying - public > _FRAMING_BYTES and (public or own < varying - _FRAMING_BYTES):
        cause = (
            "beside a random value that may be their seed" if public else "and are no fresh mask"
        )
        log.incomplete(
            f"{varying - public:,} random bytes belong to no ciphertext that was opened, {cause}",
            remedy,
        )


@Audit(
    "output-error",
    "reply",
    "server",
    claim="An approximate output's error does not depend on weights that the output ignores",
    cause="the reply's noise is not flooded, and shows the weights that it passed through",
    remedy="Flood the noise, or use an exact scheme, as examples/plugins/sanitised_bfv.py does",
    needs=(needs.THOROUGH_RUN,),
    applies=lambda scenario: (
        scenario.protocol.tolerance is not None and not scenario.protocol.top_k
    ),
)
def output_error(stage: Wide, log: Log) -> None:
    """Noise that is not flooded grows with every weight, even with those that meet her zeros."""
    examiner, row = stage.examiner, stage.asked.row
    scenario, model = examiner.scenario, examiner.case.models[0]
    assert isinstance(model, LinearModel), "only a plug-in's output is approximate"

    def ask(which: int) -> Floats:
        attempt, exchange = examiner.bench.query(Order(row), which)
        if attempt.output is None:
            party = "server" if attempt.refused else "client"
            raise PartyFault(party, exchange.server.error or attempt.error)
        return scenario.protocol.predictions(scenario.declared, attempt.output)

    for size in twins.LARGE_WEIGHT, 1:
        twin = twins.with_large_unrated_weights(model, row, size).model
        if not twins.agree(scenario.protocol, model, twin, row):
            break
        examiner.bench.serve([model, twin])
        # A plug-in need not bear weights so large.
        with suppress(PartyFault):
            if np.abs(ask(1) - ask(0)).max() <= 1:
                here = log.moved("server", "the predictions that its replies give")
                return scatter.compare(ask, stage.effort.level, here)
    return log.incomplete(
        "it gives no equal output under larger weights for the unrated items",
        "Take any model whose weights are at most 1",
    )
