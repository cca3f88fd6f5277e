"""Encrypted matrix-vector products spread over workers, which keep the weights.

Both layers take any int16 matrix, dense or SciPy CSR, with a row for each output. Their results
are not re-randomised. `operations` is fixed by the weights and the number of workers.

Group sizes and look-ups depend on the model alone, and are planned when the Server starts. Workers
keep their share of the plan. They divide the first layer by inputs and the second by reply
ciphertexts.

`Evaluated.operations` counts `additions` (table entries and half-length look-ups included),
`doublings`, `negations` and `plaintext_additions`. The counts are the same for every query and key.
They vary with the number of workers, since each worker builds its own tables: compare like with
like.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import gmpy2
from phe import PaillierPublicKey

from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.multiexp import Matrix, Plan
from protocols.he.paillier.packing import Packing
from protocols.workers import Shards, Workers


class Layer:
    """One ciphertext for each row. Workers share out the inputs, which suits a wide matrix."""

    def __init__(self, matrix: Matrix, workers: Workers) -> None:
        rows, self.inputs = matrix.shape
        # Dealt in turn, because neighbouring items tend to have weights of like size.
        count = self._count = min(workers.count, self.inputs)
        self._shards = workers.place([partial(Plan, matrix[:, i::count]) for i in range(count)])
        self.operations = _tally(self._shards, count) + Counter(additions=rows * (count - 1))

    def __call__(self, key: PaillierPublicKey, inputs: Sequence[Ciphertext]) -> list[Ciphertext]:
        _check_length(inputs, self.inputs)
        tasks = [(key.n, inputs[i :: self._count]) for i in range(self._count)]
        totals, *others = self._shards.call(_apply, tasks)
        nsquare = gmpy2.mpz(key.nsquare)
        for parts in others:
            totals = [total * part % nsquare for total, part in zip(totals, parts, strict=True)]
        return totals


class PackedLayer:
    """Rows joined as `Packing.join` does. Workers share out the rows, which suits a tall matrix."""

    def __init__(self, matrix: Matrix, packing: Packing, workers: Workers) -> None:
        rows, self.inputs = matrix.shape
        if rows != packing.outputs:
            raise ValueError(f"The packing holds {packing.outputs} outputs, not {rows}.")
        self._packing, blocks = packing, packing.blocks
        count = self._count = min(workers.count, len(blocks))
        shares = [[row for block in blocks[i::count] for row in block] for i in range(count)]
        self._shards = workers.place([partial(Plan, matrix[share]) for share in shares])
        shifts = rows - len(blocks)
        self.operations = _tally(self._shards, count) + Counter(
            additions=shifts, doublings=shifts * packing.slot_bits
        )

    def __call__(self, key: PaillierPublicKey, inputs: Sequence[Ciphertext]) -> list[Ciphertext]:
        _check_length(inputs, self.inputs)
        count = self._count
        shares = self._shards.call(_apply_and_join, [(key.n, inputs, self._packing)] * count)
        return [shares[i % count][i // count] for i in range(sum(map(len, shares)))]


def _check_length(inputs: Sequence[Ciphertext], expected: int) -> None:
    if len(inputs) != expected:
        raise ValueError(f"The layer takes {expected} inputs, not {len(inputs)}.")


def _tally(shards: Shards[Plan], count: int) -> Counter[str]:
    return sum(shards.call(_operations, [None] * count), Counter[str]())


def _operations(plan: Plan, _: None) -> Counter[str]:
    return plan.operations


def _apply(plan: Plan, task: tuple[int, Sequence[Ciphertext]]) -> list[Ciphertext]:
    return list(plan.apply(*task))


def _apply_and_join(
    plan: Plan, task: tuple[int, Sequence[Ciphertext], Packing]
) -> list[Ciphertext]:
    n, inputs, packing = task
    return packing.join(n, list(plan.apply(n, inputs)))
