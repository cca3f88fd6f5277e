"""How the NTT and the FFT move values and twiddles for a pass of two stages.

A row of twiddles holds the powers of the root in bit-reversed order, but its last half has the
even entries of each 16 before the odd ones.
"""

import numpy as np

from data.ratings import Floats
from protocols.he.bfv.kernel.loops.compiling import inlined
from protocols.he.bfv.kernel.loops.simd import WIDTH, Vector, load, shuffle, splat, store

type Four = tuple[Vector, Vector, Vector, Vector]
type Twiddles = tuple[Vector, Vector, Vector]

_swap_fours = shuffle((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
_swap_twos = shuffle((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
_swap_ones = shuffle((0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))


@inlined
def load_four(x: Floats, at: int, gap: int) -> Four:
    return load(x, at), load(x, at + gap), load(x, at + 2 * gap), load(x, at + 3 * gap)


@inlined
def store_four(x: Floats, at: int, gap: int, v: Four) -> None:
    store(x, at, v[0])
    store(x, at + gap, v[1])
    store(x, at + 2 * gap, v[2])
    store(x, at + 3 * gap, v[3])


@inlined
def side_by_side(v: Four) -> Four:
    """Two runs of 16 values, one in each half of four vectors."""
    return _swap_fours(v[0], v[2]) + _swap_fours(v[1], v[3])  # type: ignore[no-any-return]


@inlined
def end_to_end(v: Four) -> Four:
    (a, c), (b, d) = _swap_fours(v[0], v[1]), _swap_fours(v[2], v[3])
    return a, b, c, d


@inlined
def transpose(v: Four) -> Four:
    """Each half, as a 4 x 4 matrix."""
    (a, b), (c, d) = _swap_ones(v[0], v[1]), _swap_ones(v[2], v[3])
    (a, c), (b, d) = _swap_twos(a, c), _swap_twos(b, d)
    return a, b, c, d


@inlined
def node_twiddles(w: Floats, node: int) -> Twiddles:
    return splat(w[node]), splat(w[2 * node]), splat(w[2 * node + 1])


@inlined
def run_twiddles(w: Floats, at: int) -> Twiddles:
    """For the first two stages within each of the two runs of 16 values from `at`."""
    node = (len(w) + at) >> 4
    a, b = node_twiddles(w, node), node_twiddles(w, node + 1)
    return _swap_fours(a[0], b[0])[0], _swap_fours(a[1], b[1])[0], _swap_fours(a[2], b[2])[0]


@inlined
def last_twiddles(w: Floats, at: int) -> Twiddles:
    """For the last two stages of the 32 values from `at`."""
    node = (len(w) + at) >> 2
    return load(w, node), load(w, 2 * node), load(w, 2 * node + WIDTH)


def as_twiddles(reversed_powers: Floats) -> Floats:
    """A row of twiddles, from the powers in bit-reversed order."""
    first, last = reversed_powers.reshape(2, -1)
    return np.concatenate([first, last.reshape(-1, WIDTH, 2).swapaxes(1, 2).ravel()])
