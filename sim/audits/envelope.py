"""Every byte on the connection: the constants around the payloads, and the payloads themselves.

What a Server may say of its weights is taken from the manual, and not from the protocols.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from parties.offer import declare
from protocols.descriptor import NO_BOUND, Descriptor
from sim.audits import seen
from sim.audits.stages import Corner, Deployed, FirstCorner
from sim.evidence.audit import Audit
from sim.evidence.findings import Log, Place
from sim.evidence.samples import Sample
from sim.scenarios.scenario import Scenario
from sim.scenarios.weights import scaled
from sim.schemes.base import Revealed
from sim.testbed import program
from sim.testbed.transcript import HEALTH_CHECK, INQUIRE, Sent, unpacked

_PUBLIC_BOUNDS = {
    "pretrained": {"column", "bias"},
    "retrain-once": {"a", "q", "aq", "column", "bias"},
    "retrain": {"q", "aq", "column", "bias"},
    "retrain-interactive": {"q", "column", "bias"},
    "item-knn": set[str](),
}
_OWN_FIXED_POINT = ("imported-ranking", "imported-rating")
_SHRINKING = np.linspace(1, 0.9, 8)
_LOAD = {
    f"the field `{name}`"
    for name in (
        *("uptime_s", "running", "waiting", "between_rounds", "connections", "answered"),
        "preparing",
    )
}
"""The fields of a health check that follow the traffic, and so are no constants."""


def require_constant(sent: Sent, role: object, with_lengths: bool, log: Log) -> None:
    """Messages of one `role` must agree outside their payloads, whatever the secrets behind them.

    Inputs, keys, models and processes all vary in a run, so what never changes depends on none.
    """
    log.require(sent.envelope, "it is not one frame of the wire")
    lengths = {"the list of its parts' lengths": sent.payload.shape} if with_lengths else {}
    for name, value in (sent.envelope | lengths).items():
        log.constant(name, repr(role), value if isinstance(value, bytes) else repr(value).encode())


@Audit(
    "envelope",
    "bytes",
    "both",
    claim="Every byte on the connection outside keys and ciphertexts is a public constant",
    cause="a field, a name, the framing or the number of messages depends on a secret",
    remedy="Send the same fields and the same number of messages, whatever the inputs",
)
def envelope(message: seen.OnTheWire, log: Log) -> None:
    sent, scenario = message.sent, message.scenario
    require_constant(sent, (scenario.name, message.role), scenario.traits.known_format, log)
    if message.due and sent.envelope and sent.kind != message.due:
        log.require(False, f"she sent {sent.kind}, where the protocol has {message.due}")
        raise seen.Stopped


@envelope.also
def _count(count: seen.Count, log: Log) -> None:
    log.constant(count.what, count.scenario.name, repr(count.value).encode())


@envelope.also
def _token(answered: seen.Answered, log: Log) -> None:
    """The Server draws the token of a query once, and both parties then only repeat it."""
    exchange = answered.exchange
    if drawn := exchange.responses[0].token:
        Sample(log.at("its token"), "the token").random_bytes(drawn)
    for party, sent in ("client", exchange.requests), ("server", exchange.responses):
        same = {each.token for each in sent} <= {b"", drawn}
        text = "it is not the one that the Server's first reply gave"
        log.moved(party, answered.name).at("its token").require(same, text)


@envelope.also
def _description(description: seen.Description, log: Log) -> None:
    scenario = description.scenario
    if not _as_declared(description.sent, scenario.descriptor, log):
        raise seen.Stopped
    # The audit of the declaration tests the fields that may follow the weights roughly.
    rough = {"bounds", "weight_bits"} if scenario.protocol.kind in _OWN_FIXED_POINT else {"bounds"}
    declared = msgspec.structs.asdict(declare(scenario.protocol, description.model, 0.0))
    for name in (name for name in declared if name not in rough):
        log.constant(f"the declared `{name}`", scenario.name, repr(declared[name]).encode())


@envelope.also
def _description_in_run(stage: Deployed, log: Log) -> None:
    """The Server of a metered run makes its own offer, which must say no more."""
    examiner = stage.examiner
    protocol, model = examiner.scenario.deployed, examiner.case.models[0]
    assert protocol, "the scenario is deployed"
    with program.listening(protocol, model, examiner.scenario.step_limit_s) as endpoint:
        [description] = examiner.bench.replay_to([examiner.describe], endpoint).responses
    meant = protocol.describe(protocol.declare(model))
    _as_declared([description], meant, log.moved("server", "the descriptor in a metered run"))


@envelope.also
def _other_responses(stage: Corner, log: Log) -> None:
    """What else a Server tells anyone who asks: its health, and why it refuses a request."""
    examiner, scenario = stage.examiner, stage.examiner.scenario
    model = examiner.case.models[0]
    for what, request in other_requests(stage.asked.requests[0], scenario.traits.known_format):
        [response] = examiner.bench.replay([request], 0).responses
        place = Place("server", f"the response to {what}")
        fields = {name: value for name, value in response.envelope.items() if name not in _LOAD}
        examiner.show(seen.OnTheWire(scenario, replace(response, envelope=fields), what), place)
        examiner.show(seen.Payload(scenario, response, None, Revealed("server"), model), place)


def other_requests(ask: Sent, spoilt_payloads: bool) -> Iterator[tuple[str, Sent]]:
    """A plug-in's payloads are left whole, as nothing says what it should make of others."""
    yield "a health check", HEALTH_CHECK
    choice = ask.envelope.get("the field `choice`")
    yield "a request for the outline", INQUIRE.changed(choice=choice)
    bare = ask.changed(keys=[], ciphertexts=[])
    yield "a query for another descriptor", bare.changed(digest=bytes(32))
    yield "a query for another offer", bare.changed(choice={"protocol": "", "scheme": ""})
    if not spoilt_payloads:
        return
    for name, parts in ("keys", ask.payload.keys), ("ciphertexts", ask.payload.ciphertexts):
        first, *rest = parts
        # No refusal may depend on her own coins, as that of a key of nearly full length would.
        spoilt = {"missing": [], "cut short": [first[:16]], "out of range": [b"\xff" * len(first)]}
        for how, part in spoilt.items():
            yield f"a query with one of its {name} {how}", ask.changed(**{name: [*part, *rest]})


def _as_declared(sent: Sequence[Sent], descriptor: Descriptor, log: Log) -> bool:
    """Every other audit goes by `descriptor`, so the Client must be told the same."""
    told = json.loads(unpacked(sent[-1].envelope["the field `packed`"]))
    if sent[-1].kind == "Items":
        (ids, titles), told = told, json.loads(sent[-2].envelope["the field `descriptor`"])
        told["declared"]["catalogue"] |= {"item_ids": ids, "titles": titles}
    meant = json.loads(msgspec.json.encode(descriptor))
    odd = [
        f"`{name}`"
        for ours, theirs in ((meant["declared"], told["declared"]), (meant, told))
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]
    text = f"it is not the one that the Server was given to offer, first in {''.join(odd[:1])}"
    return log.require(not odd, text)


@Audit(
    "declaration",
    "bytes",
    "server",
    claim="The descriptor bounds only the norms that its protocol needs, and only roughly",
    cause="the Server declares more of its weights than the parameters follow from",
    remedy="Declare only the bounds that the parameters need, each rounded to a power of two",
)
def declaration(description: seen.Description, log: Log) -> None:
    protocol = description.scenario.protocol
    if (public := _public_bounds(description.scenario)) is None:
        remedy = "List them in sim/audits/envelope.py"
        log.incomplete("the audits do not know which bounds this protocol needs", remedy)
        return
    bounds = msgspec.structs.asdict(declare(protocol, description.model, 0.0).bounds)
    stated = {name for name, value in bounds.items() if value != NO_BOUND}
    text = f"it bounds {', '.join(sorted(stated - public))}, which {protocol.name} does not need"
    log.at("`bounds`").require(stated <= public, text)


@declaration.also
def _is_coarse(stage: FirstCorner, log: Log) -> None:
    """A figure that is known only to a power of two steps at most once as the weights shrink."""
    scenario, model = stage.examiner.scenario, stage.examiner.case.models[0]
    if _public_bounds(scenario) is None:
        return
    each = [msgspec.to_builtins(scenario.protocol.declare(scaled(model, x))) for x in _SHRINKING]
    for fields in each, [declared.pop("bounds") for declared in each]:
        for name in fields[0]:
            count = len({repr(one.get(name)) for one in fields})
            text = f"it takes {count} values as the weights shrink by a tenth"
            log.moved("server", "the descriptor").at(f"`{name}`").require(count <= 2, text)


def _public_bounds(scenario: Scenario) -> set[str] | None:
    """A scheme with no parameters in its descriptor needs no bound."""
    if not scenario.descriptor.parameters:
        return set()
    if scenario.descriptor.parameters.get("packing") == "coefficients":
        return {"q", "column", "bias"}
    return _PUBLIC_BOUNDS.get(scenario.protocol.name)


@Audit(
    "payload",
    "bytes",
    "both",
    claim="Every other byte belongs to a key or a ciphertext that was opened",
    cause="something extra travels among the keys or ciphertexts, or one has the wrong form",
    remedy="Send only the keys and ciphertexts that the wire's specification lists",
    applies=lambda scenario: scenario.traits.known_format,
)
def payload(accounting: seen.Accounting, log: Log) -> None:
    if odd := accounting.malformed:
        log.at(odd.part).require(False, odd.text)
    else:
        log.require(True, "")
