"""A plug-in's two functions as the halves that the parties drive."""

import inspect
import operator
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Row
from protocols.descriptor import Declaration
from protocols.errors import InvalidMessage, PluginError
from protocols.interface import ClientHalf, Evaluated, Query, Reply, ServerHalf, Session
from protocols.models.linear.fixed_point import quantise_row
from protocols.models.linear.model import LinearModel
from protocols.plugins import outputs
from protocols.plugins.channel import Side, clocks
from protocols.plugins.faults import blamed, raised, where
from protocols.plugins.loading import Source, file_of
from protocols.plugins.plugin import Plugin, Public, Weights, dense
from protocols.plugins.programs.adapter import Programs
from protocols.workers import Workers
from reports.meters import Account, Cost

DENOMINATOR = 2**60
"""Outputs travel as integers, and this is finer than a double at any rating's size."""


def instance_of(plugin: type[Plugin]) -> Plugin:
    with blamed(f"{plugin.__name__}()", file_of(plugin)):
        return plugin()


def as_output(
    plugin: Plugin, method: str, value: object, items: int, top_k: int | None = None
) -> Floats:
    """What `method` returned, if that is an output for so many items."""
    try:
        return outputs.checked(value, items, top_k)
    except outputs.WrongOutput as wrong:
        code = inspect.unwrap(getattr(plugin, method)).__code__
        place = f"{code.co_filename}, line {code.co_firstlineno}"
        raise PluginError(f"The plug-in's `{method}`, at {place}, returned {wrong}") from None


def as_integers(predictions: Floats) -> list[int]:
    return [round(Fraction(value) * DENOMINATOR) for value in predictions.tolist()]


def _as_bytes(secret: int | bytes) -> bytes:
    if isinstance(secret, bytes | bytearray | memoryview):
        return bytes(secret)
    number = abs(operator.index(secret))
    return number.to_bytes((number.bit_length() + 7) // 8)


def _takes_nothing(hook: object) -> bool:
    """A plug-in that is older than a hook may use its name for something else."""
    try:
        return callable(hook) and inspect.signature(hook).bind() is not None
    except TypeError, ValueError:
        return False


def _is_number(value: object) -> bool:
    return not isinstance(value, Iterable)


def _as_numbers(value: Any) -> NDArray[Any]:
    """A flat array of real numbers, in which long integers stay exact."""
    if isinstance(value, bytes | bytearray):
        return np.frombuffer(value, np.uint8)
    array = np.ravel(value if isinstance(value, np.ndarray) else np.array(value, object))
    if array.dtype.kind == "O":
        try:
            return np.array([operator.index(x) for x in array], object)
        except TypeError:
            array = np.array(array.tolist())
    if array.dtype.kind == "c":
        return np.concatenate([array.real, array.imag])
    if array.dtype.kind not in "biuf":
        raise TypeError("it must return arrays of numbers")
    return array


def _turn(plugin: Plugin, method: str, side: Side, messages: Sequence[bytes]) -> list[bytes]:
    sent, what = side.turn(messages), f"The plug-in's `{method}`"
    if side.error:
        raise raised(side.error, what, file_of(type(plugin))) from side.error
    if (size := sum(map(len, sent))) > plugin.max_bytes:
        side.abandon()
        raise PluginError(
            f"{what} sent {size:,} bytes in one round, and its `max_bytes` is {plugin.max_bytes:,}"
        )
    return sent


class PluginClient(ClientHalf):
    def __init__(
        self, source: Source, declared: Declaration, session: Session, state: dict[str, Any]
    ) -> None:
        """Loading the plug-in's code and starting its program are start-up, and not the query's."""
        began, kind = clocks(), source.load()
        self._account = Account({"start": clocks() - began})
        self.plugin, self._declared = instance_of(kind), declared
        self._state = state if kind.keeps_state else None
        if isinstance(self.plugin, Programs):
            began = clocks()
            self.plugin.start_client(session, self._state)
            self._account.charge("start", clocks() - began)
        self._side: Side | None = None

    def encrypt(self, row: Row) -> Query:
        if self._side:
            raise RuntimeError("A Client's half serves one query. Build a new one for the next.")
        quantise_row(row, self._declared)  # Checks it.
        public = Public(self._declared)
        function = partial(self.plugin.client, public, dense(row, public.items))
        self._side = Side(function, self._state)
        return Query([], self._turn([]))

    def follow_up(self, reply: Reply) -> Query:
        if not (sent := self._turn(reply.ciphertexts)):
            raise PluginError(f"Deadlock: the Server waits for a message, and {self._waiting()}")
        return Query([], sent)

    def decrypt(self, reply: Reply) -> list[int]:
        sent = self._turn(reply.ciphertexts)
        assert self._side, "a turn has been taken"
        if sent or not self._side.finished:
            state = "the Client sends it another message" if sent else self._waiting()
            raise PluginError(f"The plug-in's `server` has returned, but {state}")
        top_k = self.plugin.returns_top_k
        output = as_output(self.plugin, "client", self._side.result, self._declared.items, top_k)
        return [int(index) for index in output] if top_k else as_integers(output)

    def reveal(self) -> list[bytes]:
        with blamed("The plug-in's `secrets`", file_of(type(self.plugin))):
            return list(map(_as_bytes, self.plugin.secrets()))

    def randomness(self, sender: str, parts: Sequence[bytes]) -> Floats | None:
        with blamed("The plug-in's `randomness`", file_of(type(self.plugin))):
            values = self.plugin.randomness(sender, parts)
            return None if values is None else np.asarray(values, np.float64).ravel()

    def view(self) -> list[NDArray[Any]] | None:
        if not _takes_nothing(hook := self.plugin.view):
            return None
        with blamed("The plug-in's `view`", file_of(type(self.plugin))):
            if (shown := hook()) is None:
                return None
            if isinstance(shown, Mapping):
                shown = shown.values()
            arrays = [shown] if isinstance(shown, np.ndarray | bytes) else list(shown)
            return [_as_numbers(x) for x in ([arrays] if all(map(_is_number, arrays)) else arrays)]

    def account(self) -> Account:
        total = Account()
        for each in (self._account, *([self._side.account] if self._side else ())):
            total.add(each)
        return total

    def close(self) -> None:
        if self._side:
            self._side.abandon()
        if isinstance(self.plugin, Programs):
            self.plugin.close()

    def _turn(self, messages: Sequence[bytes]) -> list[bytes]:
        if not self._side:
            raise RuntimeError("There is no query for this reply to answer.")
        return _turn(self.plugin, "client", self._side, messages)

    def _waiting(self) -> str:
        if not self._side or self._side.finished:
            return "the plug-in's `client` has returned"
        place = where(self._side.waiting_at, file_of(type(self.plugin)))
        return f"the Client waits for a message at {place}"


class PluginServer(ServerHalf):
    """The plug-in runs in a worker, where a crash or a hang cannot stop the Server."""

    def __init__(
        self, source: Source, model: LinearModel, workers: Workers, session: Session
    ) -> None:
        self._worker = workers.place([partial(_InWorker, source, model, session)])
        [self.preparation] = self._worker.call(_InWorker.preparation, [None])

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        if query.keys:
            raise InvalidMessage("A plug-in's query holds messages, and no keys.")
        return self._worker.call(_InWorker.turn, [query])[0]

    def sanitise(self, evaluated: Evaluated) -> Reply:
        """Any sanitising is the plug-in's own."""
        return Reply(evaluated.raw)

    def forget(self, conversation: bytes) -> None:
        self._worker.call(_InWorker.forget, [conversation])


class _InWorker:
    def __init__(self, source: Source, model: LinearModel, session: Session) -> None:
        kind, self._weights = source.load(), Weights.of(model)
        self._sides: dict[bytes, Side] = {}
        self._kept: dict[str, Any] | None = {} if session.returning else None
        began, self._plugin = clocks(), instance_of(kind)
        if isinstance(self._plugin, Programs):
            self._plugin.start_server(session, self._weights)
            began = clocks()
        with blamed("The plug-in's `prepare`", file_of(type(self._plugin))):
            self._plugin.prepare(self._weights)
        self._preparation = clocks() - began

    def preparation(self, _: None) -> Cost:
        return self._preparation

    def turn(self, query: Query) -> Evaluated:
        if query.round == 0:
            self.forget(query.conversation)
            state = {} if self._kept is None else self._kept
            function = partial(self._plugin.server, self._weights)
            side = Side(function, state if self._plugin.keeps_state else None)
        elif query.conversation in self._sides:
            side = self._sides.pop(query.conversation)
        else:
            raise PluginError("The worker that began this query ended between its rounds")
        sent = _turn(self._plugin, "server", side, query.ciphertexts)
        if not side.finished:
            self._sides[query.conversation] = side
        account, side.account = side.account, Account()
        return Evaluated(sent, b"", {}, side.finished, account)

    def forget(self, conversation: bytes) -> None:
        if side := self._sides.pop(conversation, None):
            side.abandon()
