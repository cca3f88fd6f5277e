"""The Server's half of any protocol on BFV. Each lane is evaluated in a worker."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import islice

from protocols.errors import InsecureParameters, InvalidMessage
from protocols.he.bfv.arithmetic import SealArithmetic
from protocols.he.bfv.diagonals import Diagonals
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.keys import PublicKeys
from protocols.he.bfv.planner import STATISTICAL_BITS
from protocols.he.bfv.ring import Ring, ring_of
from protocols.he.bfv.sanitise import sanitise
from protocols.he.bfv.vectors import Vectors
from protocols.integers import IntegerModel
from protocols.interface import Evaluated, Query, Reply, ServerHalf, check_noise
from protocols.workers import Workers


class BfvServer(ServerHalf):
    def __init__(self, instance: Instance, model: IntegerModel, workers: Workers) -> None:
        if instance.distance_bits < STATISTICAL_BITS:
            raise InsecureParameters(
                f"The flooding does not hide the model to within 2^-{STATISTICAL_BITS}."
            )
        self.instance = instance
        self._lanes = workers.place(
            [partial(_Lane, instance, lane, model) for lane in range(instance.lanes)]
        )

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        instance, circuit = self.instance, self.instance.circuit
        if noise is not None:
            largest = Fraction(circuit.declared.output_noise) * circuit.denominator
            check_noise(noise, circuit.declared.items, int(largest))
        tasks = [
            (
                PublicKeys.from_list(query.keys, instance.forecast.key_levels),
                x,
                noise,
            )
            for x in instance.by_lane(query.ciphertexts, sum(instance.input_blocks.values()))
        ]
        results = self._lanes.call(_Lane.evaluate, tasks)
        operations = sum((counted for _, counted in results), Counter[str]())
        raw = [block for blocks, _ in results for block in blocks]
        return Evaluated(raw, tasks[0][0].encryption, dict(sorted(operations.items())))

    def sanitise(self, evaluated: Evaluated) -> Reply:
        lanes = self.instance.by_lane(evaluated.raw, self.instance.layout.blocks)
        results = self._lanes.call(_Lane.sanitise, [(evaluated.public_key, raw) for raw in lanes])
        return Reply([block for blocks in results for block in blocks])


class _Lane:
    def __init__(self, instance: Instance, lane: int, model: IntegerModel) -> None:
        self._instance, self._lane = instance, lane
        self._item_bias: list[int] = model.item_bias.tolist()
        self._diagonals = Diagonals(instance.layout, {"A": model.A, "Q": model.Q})
        if instance.prepares:
            for product, level in instance.forecast.products:
                self._diagonals.prepare(self._ring, product, level)

    @property
    def _ring(self) -> Ring:
        return ring_of(self._instance.parameters, self._lane)

    def evaluate(
        self, task: tuple[PublicKeys, Sequence[bytes], Sequence[int] | None]
    ) -> tuple[list[bytes], Counter[str]]:
        keys, ciphertexts, noise = task
        instance, ring = self._instance, self._ring
        loaded = iter([ring.format.load_seeded(data) for data in ciphertexts])
        inputs = {name: list(islice(loaded, n)) for name, n in instance.input_blocks.items()}
        plain = {"item_bias": self._item_bias, "noise": noise or ()}
        arithmetic = SealArithmetic(
            ring, instance.layout, keys, instance.forecast.key_levels, self._diagonals, plain
        )
        he = Vectors(arithmetic, instance.layout, dict(instance.parameters.levels))
        try:
            output = instance.circuit.evaluate(he, inputs)
        except RuntimeError as error:
            # With sizes and ranges checked, SEAL objects only to ciphertexts that cancel out.
            raise InvalidMessage(f"SEAL cannot evaluate this query: {error}.") from None
        if noise is not None:
            output = he.add_vector(output, "noise")
        return [ring.format.dump(block) for block in output], arithmetic.operations

    def sanitise(self, task: tuple[bytes, Sequence[bytes]]) -> list[bytes]:
        ring, layout, parameters = self._ring, self._instance.layout, self._instance.parameters
        public_key = ring.format.load_public_key(task[0])
        results = (ring.format.load(data, parameters.flood_level) for data in task[1])
        return [
            ring.format.dump(sanitise(ring, layout, block, raw, public_key, parameters))
            for block, raw in enumerate(results)
        ]
