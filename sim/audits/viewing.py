"""Samples of each party's view, for a scheme whose format is unknown.

These queries are shown to no other audit, since some of them repeat a party's coins on purpose.
"""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from data.ratings import Floats, Row
from protocols.models.kind import AnyModel
from sim.audits.examiner import Examiner, require_completed
from sim.evidence.fields import Field, View
from sim.testbed.bench import BUSY, Exchange
from sim.testbed.client_side import Attempt, Order
from sim.testbed.faults import PartyFault
from sim.testbed.server_side import Rerun
from sim.testbed.watch import Coins


class Seen(NamedTuple):
    """What one party received, and the randomness that the sender drew."""

    view: View
    senders_coins: Coins
    senders_bytes: bytes


class Whole(NamedTuple):
    """One whole query, opened."""

    key: Any
    query: Sequence[Any]
    replies: Sequence[Any]
    predictions: Floats
    attempt: Attempt
    exchange: Exchange


def of_server(examiner: Examiner, row: Row) -> Seen:
    """The Server's view of a new query."""
    examiner.bench.prepare_again()
    attempt, exchange = examiner.bench.query(Order(row), target := examiner.unanswered)
    if not (target == BUSY and attempt.refused):
        require_completed("a query of a fixed row", attempt, exchange)
    key, query = _opened_query(examiner, attempt, exchange)
    sent = b"".join(each.stream for each in exchange.requests)
    return Seen(examiner.scheme.view(key, query, "server"), attempt.coins, sent)


def _opened_query(
    examiner: Examiner, attempt: Attempt, exchange: Exchange
) -> tuple[Any, list[Any]]:
    scheme = examiner.scheme
    key = scheme.open_keys(attempt.revealed, exchange.requests[0].payload.keys)
    key = scheme.with_server(key, exchange.server.revealed)
    return key, [scheme.open_query(key, each.payload.ciphertexts) for each in exchange.requests]


class ClientViewer:
    """The Client's views of one row under several models, each from a newly prepared Server.

    Her own coins are part of her view, so they are held still: a query of one round is recorded
    and answered again, and any other is made anew on the same coins, as far as Python draws them.
    """

    def __init__(self, examiner: Examiner, model: AnyModel, row: Row) -> None:
        self._examiner, self._scheme, self._bench = examiner, examiner.scheme, examiner.bench
        self._order = Order(row, coins=secrets.token_bytes(32))
        self.first = self.whole(model)
        self._bench.record(self.first.exchange.requests)
        one_round = len(self.first.query) == 1
        self._reruns = one_round and not self._scheme.needs_client(
            self.first.key, self.first.replies
        )

    def whole(self, model: AnyModel, server_coins: bytes = b"") -> Whole:
        """Raises `PartyFault` if the query does not complete."""
        self._bench.answer_with(Rerun(model, coins=server_coins))
        attempt, exchange = self._bench.query(self._order, 0)
        require_completed("a query of a twin model", attempt, exchange)
        key, query = _opened_query(self._examiner, attempt, exchange)
        replies = [self._scheme.open_reply(key, x.payload.ciphertexts) for x in exchange.responses]
        scenario = self._examiner.scenario
        predictions = scenario.protocol.predictions(scenario.declared, attempt.output or [])
        return Whole(key, query, replies, predictions, attempt, exchange)

    def rerun(self, task: Rerun) -> list[Any]:
        """The opened replies to the first query's recorded messages."""
        return self._rerun(task)[1]

    def sample(self, model: AnyModel, with_output: bool = True) -> Seen:
        if self._reruns:
            key, replies, coins, sent = self._rerun(Rerun(model))
            return Seen(self._scheme.view(key, replies, "client"), coins, sent)
        whole = self.whole(model)
        view = dict(self._scheme.view(whole.key, whole.replies, "client"))
        if with_output:
            view["her predictions"] = Field(np.asarray(whole.predictions))
        sent = b"".join(each.stream for each in whole.exchange.responses)
        return Seen(view, whole.exchange.server.coins, sent)

    def _rerun(self, task: Rerun) -> tuple[Any, list[Any], Coins, bytes]:
        rounds, work = self._bench.rerun(task)
        if work.error and not rounds:
            raise PartyFault("server", f"a query that was sent again: {work.error}")
        key = self._scheme.with_server(self.first.key, work.revealed)
        replies = [self._scheme.open_reply(key, parts) for parts in rounds]
        return key, replies, work.coins, b"".join(part for parts in rounds for part in parts)
