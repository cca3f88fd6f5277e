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
from protocols.he.bfv.layout import RELINEARIZE
from protocols.integers import Weights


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
