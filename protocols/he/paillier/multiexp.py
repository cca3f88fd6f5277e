"""A plain matrix times an encrypted vector, in one process.

Output i is the product over j of `input[j] ** weight[i, j]` modulo n^2. Three things cut the cost.

1. Weights are written in base -2, whose digits are 0 and 1 for either sign and are few for a small
   weight. One digit place of one row, a *lane*, is then a product of a subset of the inputs.
2. Inputs are taken in groups. A table of a group's subset products serves every lane.
3. A table entry is kept as `low * (1 + high * n)` with `low < n`. The `high` parts simply add, so
   a lane is multiplied only by `low`, which has half the length of a ciphertext.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import gmpy2
import numpy as np
from numpy.typing import NDArray

from protocols.he.paillier.ciphertexts import Ciphertext

if TYPE_CHECKING:
    from scipy.sparse import csr_array

type Matrix = NDArray[np.int16] | csr_array
"""One row for each output and one column for each input."""

MAX_LANES = 2**15
"""Lanes alive at once. More would take RAM and save little."""
MAX_GROUP = 12

_ODD_PLACES = 0xAAAAA
_SLAB = 120
"""Columns converted to digits at a time; most group sizes divide it."""
_ENTRY_COST = 1.6
"""What a table entry costs, in look-ups."""

type _Split = tuple[gmpy2.mpz, gmpy2.mpz, gmpy2.mpz]
"""`low`, its inverse modulo n, and `high`."""


@dataclass(frozen=True, eq=False)
class _Group:
    """Subsets are bit masks over the group's inputs."""

    inputs: range
    entries: NDArray[np.uint16]
    """The subsets of two or more inputs that the table needs, in rising order."""
    lanes: NDArray[np.uint16]
    subsets: NDArray[np.uint16]
    """What each of `lanes` looks up."""


class Plan:
    """All the work that depends on the weights alone. It serves any key."""

    def __init__(self, matrix: Matrix) -> None:
        rows = matrix.shape[0]
        # Digits grow with size on either side of zero, so the extremes have the most.
        places = max(1, int(_digits(np.array([[matrix.min(), matrix.max()]])).max()).bit_length())
        count = -(-rows // (MAX_LANES // places))
        self._blocks = [
            _Block(matrix[rows * i // count : rows * (i + 1) // count], places)
            for i in range(count)
        ]
        self.operations = sum((block.operations() for block in self._blocks), Counter[str]())

    def apply(self, n: int, inputs: Sequence[Ciphertext]) -> Iterator[Ciphertext]:
        """Each row's product, not re-randomised. Every input must be coprime to n."""
        modulus = gmpy2.mpz(n)
        split = []
        for ciphertext in inputs:
            carry, low = divmod(ciphertext, modulus)
            inverse = gmpy2.invert(low, modulus)
            split.append((low, inverse, carry * inverse % modulus))
        for block in self._blocks:
            yield from block.apply(modulus, split)


class _Block:
    """Rows that share tables. Row i has the lanes from `i * places`."""

    def __init__(self, matrix: Matrix, places: int) -> None:
        rows, columns = matrix.shape
        sample = _digits(matrix[:, :: -(-columns // _SLAB)])
        size = min(range(1, MAX_GROUP + 1), key=lambda size: _cost(sample, size, places))
        used = np.zeros(rows, np.int32)
        self._places = places
        self._groups: list[_Group] = []
        step = _SLAB // size * size
        for start in range(0, columns, step):
            digits = _digits(matrix[:, start : start + step])
            used |= np.bitwise_or.reduce(digits, axis=1)
            self._groups += _groups(digits, size, places, start)
        self._depths = [int(mask).bit_length() for mask in used]

    def operations(self) -> Counter[str]:
        depths = [depth for depth in self._depths if depth]
        looked_up = sum(len(group.entries) + len(group.lanes) for group in self._groups)
        return Counter(
            additions=looked_up + sum(depths) + len(depths),
            doublings=2 * sum(depths),
            negations=len(depths),
        )

    def apply(self, n: gmpy2.mpz, inputs: Sequence[_Split]) -> Iterator[Ciphertext]:
        nsquare, one, zero = n * n, gmpy2.mpz(1), gmpy2.mpz(0)
        # Mutable integers spare the inner loop its allocations.
        lows = [gmpy2.xmpz(1) for _ in range(len(self._depths) * self._places)]
        highs = [gmpy2.xmpz(0) for _ in lows]
        for group in self._groups:
            low, high = _table(n, [inputs[j] for j in group.inputs], group.entries.tolist())
            for lane, subset in zip(group.lanes.tolist(), group.subsets.tolist(), strict=True):
                product = lows[lane]
                product *= low[subset]
                product %= nsquare
                highs[lane] += high[subset]
        for row, depth in enumerate(self._depths):
            # Horner's rule in base -2, on a fraction, so that a row needs only one inversion.
            above, below, total = one, one, zero
            for lane in reversed(range(row * self._places, row * self._places + depth)):
                above, below = below**2 % nsquare * lows[lane] % nsquare, above**2 % nsquare
                total = highs[lane] - 2 * total
            yield above * gmpy2.invert(below, nsquare) * (1 + total % n * n) % nsquare


def _table(
    n: gmpy2.mpz, inputs: Sequence[_Split], entries: Sequence[int]
) -> tuple[list[gmpy2.mpz], list[gmpy2.mpz]]:
    """The `low` and `high` parts of subset products, indexed by subset."""
    low, inverse, high = ([gmpy2.mpz(0)] * (1 << len(inputs)) for _ in range(3))
    for j, parts in enumerate(inputs):
        low[1 << j], inverse[1 << j], high[1 << j] = parts
    for subset in entries:
        first = subset & -subset
        rest = subset - first
        # low + carry * n = low * (1 + carry / low * n) modulo n^2.
        carry, low[subset] = divmod(low[first] * low[rest], n)
        inverse[subset] = inverse[first] * inverse[rest] % n
        high[subset] = high[first] + high[rest] + carry * inverse[subset]
    return low, high


def _digits(matrix: Matrix) -> NDArray[np.int32]:
    """Bit k of the result is the weight's digit of `(-2) ** k`."""
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return (dense.astype(np.int32) + _ODD_PLACES) ^ _ODD_PLACES


def _groups(digits: NDArray[np.int32], size: int, places: int, start: int) -> Iterator[_Group]:
    """Cut columns, of which the first is input `start`, into groups. Zeros cost nothing."""
    for offset in range(0, digits.shape[1], size):
        columns = digits[:, offset : offset + size]
        rows = np.flatnonzero(columns.any(axis=1))
        if len(rows) == 0:
            continue
        width = columns.shape[1]
        bits = columns[rows, None, :] >> np.arange(places, dtype=np.int32)[:, None] & 1
        subsets = bits @ (1 << np.arange(width, dtype=np.int32))
        row, place = np.nonzero(subsets)
        wanted = subsets[row, place]
        # An entry is built from the one that lacks its first input.
        needed = np.zeros(1 << width, np.bool_)
        needed[wanted] = True
        for j in range(width):
            needed[:: 2 << j] |= needed[1 << j :: 2 << j]
        entries = np.flatnonzero(needed)
        yield _Group(
            range(start + offset, start + offset + width),
            entries[entries & entries - 1 != 0].astype(np.uint16),
            (rows[row] * places + place).astype(np.uint16),
            wanted.astype(np.uint16),
        )


def _cost(sample: NDArray[np.int32], size: int, places: int) -> float:
    """Look-ups that these columns would take in groups of this size."""
    groups = _groups(sample, size, places, 0)
    return sum(len(group.lanes) + _ENTRY_COST * len(group.entries) for group in groups)
