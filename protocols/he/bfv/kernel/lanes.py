"""Every lane of a query on the kernel: in one process, with one copy of the keys."""

import math
from collections import Counter
from collections.abc import Mapping

from data.ratings import Floats
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.instance import Instance, Work
from protocols.he.bfv.kernel.arithmetic import Tables, VectorArithmetic, auxiliary_room
from protocols.he.bfv.kernel.loading import load_switching_key
from protocols.he.bfv.kernel.loops.modular import GRID
from protocols.he.bfv.kernel.matrices import Matrices
from protocols.he.bfv.kernel.moduli import Moduli
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.layout import RELINEARIZE
from protocols.he.bfv.parameters import primes_from
from protocols.integers import Weights


def tables_for(instance: Instance, matrices: Mapping[str, Weights]) -> Tables:
    parameters, layout, forecast = instance.parameters, instance.layout, instance.forecast
    primes, taken = parameters.primes, parameters.primes + parameters.plain_moduli
    auxiliary: tuple[int, ...] = ()
    if RELINEARIZE in forecast.key_levels:
        room = auxiliary_room(primes[:-1], max(parameters.plain_moduli), layout.degree)
        supply = (prime for prime in primes_from(GRID - 1, layout.degree, -1) if prime not in taken)
        while math.prod(auxiliary) < room:
            auxiliary += (next(supply),)
    moduli = Moduli(layout.degree, taken + auxiliary)
    return Tables(
        layout,
        primes,
        auxiliary,
        moduli,
        Matrices(moduli, layout, matrices, {product for product, _ in forecast.products}),
        {step: moduli.automorphism(layout.galois_element(step)) for step in layout.key_steps},
    )


class VectorLanes:
    def __init__(self, instance: Instance, matrices: Mapping[str, Weights], threads: int) -> None:
        self._instance, self._threads = instance, threads
        self._tables = tables = tables_for(instance, matrices)
        if instance.prepared_bytes(VECTOR):
            jobs = [
                (product, t, tables.primes[:level])
                for product, level in instance.forecast.products
                for t in instance.parameters.plain_moduli
            ]
            with Threads(threads) as team:
                team.map(lambda job: tables.matrices.prepare(*job), jobs)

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
