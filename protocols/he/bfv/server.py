"""The Server's half of any protocol on BFV.

SEAL holds the GIL, so on it each lane has a worker process. The vector kernel has one process for
all lanes, and a thread for each worker. Sanitising is on SEAL either way.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Protocol

import numpy as np

from data.mapped import pieces
from protocols.errors import InsecureParameters
from protocols.he.bfv.arithmetic import SealLanes
from protocols.he.bfv.backends import SEAL, VECTOR, Backend, note_fallback
from protocols.he.bfv.coefficients.lanes import CoefficientLanes
from protocols.he.bfv.coefficients.products import SealProducts
from protocols.he.bfv.forecast import STATISTICAL_BITS
from protocols.he.bfv.instance import Instance, Work
from protocols.he.bfv.keys import PublicKeys
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.ring import reply_ring_of
from protocols.he.bfv.sanitise import sanitise
from protocols.he.bfv.seal_format import public_key_words
from protocols.integers import IntegerModel, Weights
from protocols.interface import Evaluated, Query, Reply, ServerHalf, check_noise
from protocols.workers import Workers


class BfvServer(ServerHalf):
    def __init__(
        self, instance: Instance, model: IntegerModel, workers: Workers, backend: Backend
    ) -> None:
        if instance.distance_bits < STATISTICAL_BITS:
            raise InsecureParameters(
                f"The flooding does not hide the model to within 2^-{STATISTICAL_BITS}."
            )
        self.instance, lanes = instance, instance.lanes
        each = lanes if backend == VECTOR else 1
        self._parts = [slice(first, first + each) for first in range(0, lanes, each)]
        # A long catalogue's weights follow block by block, so that this process never holds them.
        long = instance.parameters.in_coefficients
        held = replace(model, A=np.empty(0, np.int16), Q=np.empty(0, np.int16)) if long else model
        build = partial(_Shard, instance, held, backend, workers.count)
        self._shards = workers.place([partial(build, range(lanes)[part]) for part in self._parts])
        for block in _blocks(model, instance.layout) if long else ():
            self._shards.call(_Shard.keep, [block] * len(self._parts))
        self.backend = backend.name
        if reason := self._shards.call(_Shard.fallback, self._parts)[0]:
            self.backend = SEAL.name
            note_fallback(reason)

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        instance, circuit = self.instance, self.instance.circuit
        if noise is not None:
            largest = Fraction(circuit.declared.output_noise) * circuit.denominator
            check_noise(noise, circuit.declared.items, int(largest))
        keys = PublicKeys.from_list(query.keys, instance.forecast.key_levels)
        lanes = instance.by_lane(query.ciphertexts, sum(instance.inputs_in(query.round).values()))
        vectors = {} if noise is None else {"noise": [int(value) for value in noise]}
        tasks = [
            Work(replace(keys, switching=dict(keys.switching)), lanes[part], query.round, vectors)
            for part in self._parts
        ]
        results = self._shards.call(_Shard.evaluate, tasks)
        operations = sum((counted for _, counted in results), Counter[str]())
        raw = [block for blocks, _ in results for block in blocks]
        return Evaluated(raw, keys.encryption, dict(sorted(operations.items())))

    def sanitise(self, evaluated: Evaluated) -> Reply:
        lanes = self.instance.by_lane(evaluated.raw, self.instance.layout.blocks)
        tasks = [(evaluated.public_key, lanes[part]) for part in self._parts]
        results = self._shards.call(_Shard.sanitise, tasks)
        return Reply([block for blocks in results for block in blocks])


def _blocks(model: IntegerModel, layout: Layout) -> Iterator[tuple[str, int, Weights]]:
    for name, matrix in ("A", model.A), ("Q", model.Q):
        vectors = matrix.reshape(-1, layout.items, matrix.shape[1])
        each = (block for vector in vectors for block in pieces(vector, layout.block_items))
        yield from ((name, index, block) for index, block in enumerate(each))


class _Lanes(Protocol):
    def evaluate(self, work: Work) -> tuple[list[bytes], Counter[str]]:
        """Each lane's output in turn, and the operations taken. It may use the keys up."""


class _Shard:
    """The lanes that one worker process holds."""

    def __init__(
        self, instance: Instance, model: IntegerModel, backend: Backend, threads: int, lanes: range
    ) -> None:
        self._instance, self._lanes = instance, lanes
        self._item_bias: list[int] = model.item_bias.tolist()
        self._fallback: str | None = None
        self._evaluator: _Lanes
        matrices, long = {"A": model.A, "Q": model.Q}, instance.parameters.in_coefficients
        if backend == VECTOR:
            try:
                # Importing it compiles it, or reads it from the cache.
                if long:
                    from protocols.he.bfv.kernel.convolutions import Convolutions
                else:
                    from protocols.he.bfv.kernel.lanes import VectorLanes
            except Exception as error:
                self._fallback = f"the kernel does not load ({type(error).__name__}: {error})"
            else:
                self._evaluator = (
                    CoefficientLanes(instance, Convolutions(threads), lanes)
                    if long
                    else VectorLanes(instance, matrices, threads)
                )
        if backend == SEAL or self._fallback:
            self._evaluator = (
                CoefficientLanes(instance, SealProducts(), lanes)
                if long
                else SealLanes(instance, matrices, lanes)
            )
        for lane in lanes:
            reply_ring_of(instance.parameters, lane)

    def keep(self, block: tuple[str, int, Weights]) -> None:
        assert isinstance(self._evaluator, CoefficientLanes)
        self._evaluator.keep(*block)

    def fallback(self, _: object) -> str | None:
        return self._fallback

    def evaluate(self, work: Work) -> tuple[list[bytes], Counter[str]]:
        vectors = {"item_bias": self._item_bias, **work.vectors}
        return self._evaluator.evaluate(work._replace(vectors=vectors))

    def sanitise(self, task: tuple[bytes, Sequence[Sequence[bytes]]]) -> list[bytes]:
        layout, parameters, reply = self._instance.layout, self._instance.parameters, []
        key_words = public_key_words(task[0], parameters.primes, parameters.degree)
        for lane, blocks in zip(self._lanes, task[1], strict=True):
            ring = reply_ring_of(parameters, lane)
            public_key = ring.format.public_key_from(key_words)
            for block, data in enumerate(blocks):
                raw = ring.format.load(data, parameters.flood_level)
                clean = sanitise(ring, layout, block, raw, public_key, parameters)
                reply.append(ring.format.dump(clean))
        return reply
