"""Every lane of a query on the kernel: in one process, with one copy of the keys."""

from collections import Counter
from collections.abc import Mapping

from data.ratings import Floats
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.instance import Instance, Work
from protocols.he.bfv.kernel.arithmetic import VectorArithmetic
from protocols.he.bfv.kernel.loading import load_switching_key
from protocols.he.bfv.kernel.tables import Tables
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.keys import PublicKeys
from protocols.he.bfv.layout import RELINEARIZE
from protocols.he.bfv.seal_format import seeded_size, switching_key_size
from protocols.integers import Weights

_REHEARSED_BYTES = 8_000_000


class VectorLanes:
    def __init__(self, instance: Instance, matrices: Mapping[str, Weights], threads: int) -> None:
        self._instance, self._threads = instance, threads
        products = {product for product, _ in instance.forecast.products}
        multiplies = RELINEARIZE in instance.forecast.key_levels
        tables = Tables.of(instance.parameters, instance.layout, matrices, products, multiplies)
        self._tables = tables

        def prepare(t: int) -> None:
            for product, level in instance.prepared(VECTOR):
                tables.matrices.prepare(product, t, tables.primes[:level])
            for product in instance.kept_as_coefficients():
                tables.matrices.keep_coefficients(product, t)

        with Threads(threads) as team:
            team.map(prepare, instance.parameters.plain_moduli)
        if instance.forecast.query_bytes < _REHEARSED_BYTES:
            self._rehearse()

    def _rehearse(self) -> None:
        """Evaluate zeros once. Otherwise a small first query spends a quarter of its time on
        taking fresh pages of memory, which later queries find ready."""
        instance = self._instance
        primes, degree = instance.parameters.primes, instance.parameters.degree
        switching = {
            step: bytes(switching_key_size(primes, degree, level))
            for step, level in instance.forecast.key_levels.items()
        }
        lane = [bytes(seeded_size(primes[:-1], degree))] * sum(instance.input_blocks.values())
        vectors = {"item_bias": [0] * instance.circuit.declared.items}
        self.evaluate(Work(PublicKeys(b"", switching), [lane] * instance.lanes, 0, vectors))

    def evaluate(self, work: Work) -> tuple[list[bytes], Counter[str]]:
        """Empties `work.keys.switching` as it goes, so that no key is in memory in both forms."""
        instance, tables = self._instance, self._tables
        levels = instance.forecast.key_levels

        def load(step: int) -> Floats:
            data = work.keys.switching.pop(step)
            return load_switching_key(tables.moduli, data, tables.primes, levels[step])

        def run(lane: int) -> tuple[list[bytes], Counter[str]]:
            t = instance.parameters.plain_moduli[lane]
            arithmetic = VectorArithmetic(tables, t, loaded, work.vectors, threads)
            inputs = [arithmetic.load(data) for data in work.lanes[lane]]
            output = instance.evaluate(arithmetic, inputs, work)
            return [arithmetic.dump(block) for block in output], arithmetic.operations

        with Threads(self._threads) as threads:
            loaded = dict(zip(levels, threads.map(load, list(levels)), strict=True))
            results = threads.map(run, range(len(work.lanes)))
        operations = sum((counted for _, counted in results), Counter[str]())
        return [block for blocks, _ in results for block in blocks], operations
