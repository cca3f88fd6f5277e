"""The real `serve` and `query`, watched from outside, with titles and several catalogues."""

from functools import partial

from protocols import registry
from sim.audits.envelope import require_constant
from sim.audits.stages import RealCommands, TimedCommands
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.evidence.timing import Margin, TimeTest
from sim.scenarios import catalogues
from sim.scenarios.scenario import Scenario
from sim.schemes.table import scheme_named
from sim.testbed.commands import Commands

_ITEMS = {"films": 9, "books": 7, "games": 12}
_TIMED_ITEMS = {"films": 2000, "books": 20}
_MARGIN = Margin(0.025, in_seconds=True)


def _built_in(scenario: Scenario) -> bool:
    """The commands are this project's, and say nothing about a plug-in's own code."""
    return any(type(each) is type(scenario.protocol) for each in registry.PROTOCOLS)


@Audit(
    "query-messages",
    "bytes",
    "client",
    claim="`query` sends the same messages in the same order, whatever her file holds",
    cause="the order or the number of its requests follows her file, or what it matched",
    remedy="Ask every catalogue in the order in which it was named, with the same messages",
    needs=(needs.THOROUGH_RUN,),
    applies=_built_in,
)
def query_messages(stage: RealCommands, log: Log) -> None:
    models = {
        name: catalogues.titled(stage.protocol, name, count) for name, count in _ITEMS.items()
    }
    file = partial(catalogues.file_of, models)
    files = {
        "most titles in the last catalogue": file((1, 3, 12), by_title=True),
        "most ids in the first": file((9, 2, 1), by_title=False),
        "most titles in the second, and many in none": file((2, 7, 1), by_title=True, unknown=9),
    }
    # These catalogues are too short to be kept, so every run fetches them alike.
    with Commands(stage.protocol, models, stage.limit_s) as commands:
        for name, rows in files.items():
            session, here = (
                commands.query(rows, list(models)),
                log.moved("client", f"a file of {name}"),
            )
            kinds = [sent.kind for sent in session.requests]
            here.constant("the list of requests", "", repr(kinds).encode())
            for index, pair in enumerate(zip(session.requests, session.responses, strict=True), 1):
                for word, sent in zip(("request", "response"), pair, strict=True):
                    require_constant(sent, (word, index), True, here.at(f"{word} {index}"))


@Audit(
    "query-time",
    "time",
    "client",
    claim="Each silence of `query` is as long for a short file as for a long one",
    cause="her file is read, matched or reported on between her messages",
    remedy="Do that work before the first message, after the last, or within the fixed pause",
    needs=(needs.TIMED_RUN,),
    applies=_built_in,
)
def query_time(stage: TimedCommands, log: Log) -> None:
    protocol = stage.protocol
    models = {
        name: catalogues.titled(protocol, name, count) for name, count in _TIMED_ITEMS.items()
    }
    files = (
        catalogues.file_of(models, (5, 5), by_title=True),
        catalogues.file_of(models, list(_TIMED_ITEMS.values()), by_title=True, unknown=2000),
    )
    with Commands(protocol, models, stage.limit_s) as commands:
        commands.query(files[0], list(models))  # From here on her cache is warm.
        requests = commands.query(files[0], list(models)).requests[1:]
        clocks = [f"silence before request {i} ({x.kind})" for i, x in enumerate(requests, 2)]
        test = TimeTest(stage.effort.level, stage.effort.trials, clocks, _MARGIN)
        test.compare(
            lambda which: commands.query(files[which], list(models)).silences,
            (f"{len(files[0]) - 1} titles", f"{len(files[1]) - 1:,} titles"),
            log.moved("client", f"`query` on {protocol.name} ({protocol.scheme})"),
        )


@Audit(
    "serve-time",
    "time",
    "server",
    claim="`serve` takes as long on a long catalogue whose blocks are empty as on a dense one",
    cause="work is skipped for a block of weights that are all zero",
    remedy="Do the same work for every block",
    needs=(needs.TIMED_RUN,),
    applies=lambda scenario: _built_in(scenario) and bool(scenario.scheme_type.sizes.timed_items),
)
def serve_time(stage: TimedCommands, log: Log) -> None:
    protocol = stage.protocol
    items = scheme_named(protocol.scheme).sizes.timed_items
    models = catalogues.dense_and_half_empty(protocol, items)
    rows = catalogues.file_of({"dense": models["dense"]}, [5], by_title=False)
    with Commands(protocol, models, stage.limit_s) as commands:
        asks = [commands.query(rows, [name]).requests[-1] for name in models]
        TimeTest(stage.effort.level, stage.effort.trials, ["wall time"]).compare(
            lambda which: [commands.seconds_to_answer(asks[which])],
            ("a dense model", "one that has no weights for half its items"),
            log.moved("server", f"`serve` on {protocol.name} ({protocol.scheme})"),
        )
