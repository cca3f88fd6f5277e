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
from protocols.interface import ClientHalf, Evaluated, Query, Reply, ServerHalf
from protocols.models.linear.fixed_point import quantise_row
from protocols.models.linear.model import LinearModel
from protocols.plugins.channel import Side
from protocols.plugins.faults import blamed, raised, where
from protocols.plugins.loading import Source, file_of
from protocols.plugins.plugin import Plugin, Public, Weights, dense
from protocols.workers import Workers
from reports.meters import Cost

DENOMINATOR = 2**60
"""Outputs travel as integers, and this is finer than a double at any rating's size."""


def instance_of(plugin: type[Plugin]) -> Plugin:
    with blamed(f"{plugin.__name__}()", file_of(plugin)):
        return plugin()


def as_predictions(plugin: Plugin, method: str, value: object, items: int) -> Floats:
    """What `method` returned, if that is one finite number for each item."""
    try:
        array = np.asarray(value)
        numbers = array.astype(np.float64) if array.dtype.kind in "iufO" else None
    except TypeError, ValueError, OverflowError:
        numbers = None
    if numbers is None or value is None:
        fault = "None" if value is None else f"a {type(value).__name__} that does not hold numbers"
    elif numbers.shape != (items,):
        fault = f"the shape {numbers.shape}"
    elif not np.isfinite(numbers).all():
        fault = f"NaN or infinity at index {np.flatnonzero(~np.isfinite(numbers))[0]}"
    else:
        return numbers
    code = inspect.unwrap(getattr(plugin, method)).__code__
    raise PluginError(
        f"The plug-in's `{method}`, at {code.co_filename}, line {code.co_firstlineno}, returned "
        f"{fault}. It must return one number for each of the {items:,} items"
    )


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
    def __init__(self, plugin: type[Plugin], declared: Declaration) -> None:
        self.plugin, self._declared = instance_of(plugin), declared
        self._side: Side | None = None

    def encrypt(self, row: Row) -> Query:
        if self._side:
            raise RuntimeError("A Client's half serves one query. Build a new one for the next.")
        quantise_row(row, self._declared)  # Checks it.
        public = Public(self._declared)
        self._side = Side(partial(self.plugin.client, public, dense(row, public.items)))
        return Query([], self._turn([]))

    def follow_up(self, reply: Reply) -> Query:
        if not (sent := self._turn(reply.ciphertexts)):
            raise PluginError(f"Deadlock: the Server waits for a message, and {self._state()}")
        return Query([], sent)

    def decrypt(self, reply: Reply) -> list[int]:
        sent = self._turn(reply.ciphertexts)
        assert self._side, "a turn has been taken"
        if sent or not self._side.finished:
            state = "the Client sends it another message" if sent else self._state()
            raise PluginError(f"The plug-in's `server` has returned, but {state}")
        items = self._declared.items
        return as_integers(as_predictions(self.plugin, "client", self._side.result, items))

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

    def phases(self) -> Mapping[str, Cost]:
        return self._side.phases if self._side else {}

    def close(self) -> None:
        if self._side:
            self._side.abandon()

    def _turn(self, messages: Sequence[bytes]) -> list[bytes]:
        if not self._side:
            raise RuntimeError("There is no query for this reply to answer.")
        return _turn(self.plugin, "client", self._side, messages)

    def _state(self) -> str:
        if not self._side or self._side.finished:
            return "the plug-in's `client` has returned"
        place = where(self._side.waiting_at, file_of(type(self.plugin)))
        return f"the Client waits for a message at {place}"


class PluginServer(ServerHalf):
    """The plug-in runs in a worker, where a crash or a hang cannot stop the Server."""

    def __init__(self, source: Source, model: LinearModel, workers: Workers) -> None:
        self._worker = workers.place([partial(_InWorker, source, model)])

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
    def __init__(self, source: Source, model: LinearModel) -> None:
        self._plugin, self._weights = instance_of(source.load()), Weights.of(model)
        self._sides: dict[bytes, Side] = {}
        with blamed("The plug-in's `prepare`", file_of(type(self._plugin))):
            self._plugin.prepare(self._weights)

    def turn(self, query: Query) -> Evaluated:
        if query.round == 0:
            self.forget(query.conversation)
            side = Side(partial(self._plugin.server, self._weights))
        elif query.conversation in self._sides:
            side = self._sides.pop(query.conversation)
        else:
            raise PluginError("The worker that began this query ended between its rounds")
        sent = _turn(self._plugin, "server", side, query.ciphertexts)
        if not side.finished:
            self._sides[query.conversation] = side
        phases, side.phases = side.phases, {}
        return Evaluated(sent, b"", {}, side.finished, phases)

    def forget(self, conversation: bytes) -> None:
        if side := self._sides.pop(conversation, None):
            side.abandon()
