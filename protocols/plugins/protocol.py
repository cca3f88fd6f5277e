"""A plug-in as a `Protocol`, so that every command can run it."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import msgspec

from data.errors import InputError
from data.ratings import Floats, Row
from protocols.descriptor import NO_BOUND, Bounds, Declaration, Descriptor
from protocols.interface import IdealFunction, Limits, Protocol, Session
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kinds import KINDS
from protocols.models.linear.kind import LinearKind
from protocols.models.linear.model import LinearModel
from protocols.plugins import halves, outputs
from protocols.plugins.faults import blamed
from protocols.plugins.loading import Source, file_of
from protocols.plugins.plugin import Weights, dense
from protocols.workers import Workers

SCHEME = "plugin"


class _NoParameters(msgspec.Struct):
    pass


class PluginProtocol(Protocol):
    """It holds the plug-in's source and not its class, so that it pickles."""

    scheme = SCHEME
    kind = CRYPTOREC.name
    no_noise = "a plug-in's Server adds whatever noise it adds by itself"
    other_work = "other"

    def __init__(self, source: Source) -> None:
        plugin = source.load()
        self.source, self.name, self.tolerance = source, plugin.name, float(plugin.tolerance)
        self.lasting_key = plugin.lasting_key is True
        self._limits = Limits(plugin.max_bytes, plugin.max_bytes)
        self.keeps_state = bool(plugin.keeps_state)
        self.top_k = plugin.returns_top_k and int(plugin.returns_top_k)
        self.external = source.names_programs
        self._session = Session()
        self._kept: dict[str, Any] = {}

    def within(self, session: Session) -> Self:
        other = copy(self)
        other._session, other._kept = session, {}
        return other

    def rounds(self, declared: Declaration) -> None:
        return None

    def serves(self, kind: str) -> bool:
        return isinstance(KINDS[kind], LinearKind)

    def declare(self, model: LinearModel) -> Declaration:
        """Nothing is said of the weights, since the plug-in rounds them as it likes."""
        silent, steps = Bounds(*[NO_BOUND] * 5), model.form.rating_steps(model.catalogue.scale)
        try:
            return Declaration(
                model.catalogue, model.dim, silent, steps, 0, 1.0, form=model.form.name
            )
        except ValueError as error:
            raise InputError(f"This model cannot be served: {error}.") from None

    def parameters(self, declared: Declaration) -> msgspec.Struct:
        return _NoParameters()

    def limits(self, descriptor: Descriptor) -> Limits:
        return self._limits

    def client(self, descriptor: Descriptor, workers: Workers) -> halves.PluginClient:
        state = self._kept if self._session.returning else {}
        return halves.PluginClient(self.source, descriptor.declared, self._session, state)

    def server(
        self, model: LinearModel, descriptor: Descriptor, workers: Workers
    ) -> halves.PluginServer:
        return halves.PluginServer(self.source, model, workers, self._session)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return 1

    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        return 1

    def ideal_function(self, model: LinearModel, declared: Declaration) -> IdealFunction:
        weights = Weights.of(model)
        if top_k := self.top_k:
            return lambda row: outputs.best(self._reference(weights, row), top_k)
        return lambda row: halves.as_integers(self._reference(weights, row))

    def denominator(self, declared: Declaration) -> int:
        return halves.DENOMINATOR

    def predictions(self, declared: Declaration, output: Sequence[int]) -> Floats:
        if self.top_k:
            return outputs.as_ranks(output, declared.items)
        return super().predictions(declared, output)

    def reference(self, model: LinearModel, row: Row) -> Floats:
        return self._reference(Weights.of(model), row)

    def _reference(self, weights: Weights, row: Row) -> Floats:
        plugin, items = halves.instance_of(self.source.load()), len(weights.Q)
        with blamed("The plug-in's `reference`", file_of(type(plugin))):
            value = plugin.reference(weights, dense(row, items))
        return halves.as_output(plugin, "reference", value, items)
