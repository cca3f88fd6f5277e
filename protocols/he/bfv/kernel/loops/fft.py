"""Negacyclic products of integer polynomials of degree 8,192, by a complex FFT in doubles.

Modulo `X^4096 - i`, a real polynomial has 4,096 complex coefficients: its first half, plus `i`
times its second. Twelve stages take those to its *spectrum*, in an order that nothing depends on.

A table of spectra has a row for each eight frequencies. There each spectrum has a *cell* of
sixteen doubles: the real parts, and then the imaginary ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops.compiling import INDICES, ROWS, STACK, compiled, inlined
from protocols.he.bfv.kernel.loops.passes import (
    Four,
    Twiddles,
    as_twiddles,
    end_to_end,
    last_twiddles,
    load_four,
    node_twiddles,
    run_twiddles,
    side_by_side,
    store_four,
    transpose,
)
from protocols.he.bfv.kernel.loops.simd import (
    WIDTH,
    Vector,
    fma,
    load,
    negative,
    prefetch,
    splat,
    stream,
)
from protocols.integers import Weights

POINTS = 4096
CELL = 2 * WIDTH
LIMBS, LIMB_BITS = 3, 20
"""A residue of up to 60 bits is cut into so many signed limbs."""
SCRATCH = LIMBS, 2, POINTS + 5 * WIDTH
"""The shape of a thread's working space. Rows a power of two apart would compete for the cache."""

_QUARTER = POINTS // 4
_HALF_LIMB, _LIMB_MASK = 1 << LIMB_BITS - 1, (1 << LIMB_BITS) - 1
_RESIDUES = "int64[:, ::1]"

type Complex = tuple[Vector, Vector]
type Fours = tuple[Four, Four]
"""The real parts of four vectors, and their imaginary parts."""


def twiddles() -> Floats:
    """Real and imaginary parts. A node's children are the square roots of it and its negative."""
    turns = [np.zeros(1), np.array([1 / 8])]
    while 2 * len(turns[-1]) < POINTS:
        turns.append((turns[-1][:, None] / 2 + [0, 1 / 4]).ravel())
    angles = 2 * np.pi * as_twiddles(np.concatenate(turns))
    return np.array([np.cos(angles), np.sin(angles)])


@inlined
def _times(a: Complex, re: Vector, im: Vector) -> Complex:
    return fma(a[0], re, negative(a[1] * im)), fma(a[0], im, a[1] * re)


@inlined
def _over(a: Complex, re: Vector, im: Vector) -> Complex:
    """For a divisor on the unit circle."""
    return fma(a[0], re, a[1] * im), fma(a[1], re, negative(a[0] * im))


@inlined
def _sum_and_difference(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _forward_four(x: Four, y: Four, re: Twiddles, im: Twiddles) -> Fours:
    a, c = _sum_and_difference((x[0], y[0]), _times((x[2], y[2]), re[0], im[0]))
    b, d = _sum_and_difference((x[1], y[1]), _times((x[3], y[3]), re[0], im[0]))
    a, b = _sum_and_difference(a, _times(b, re[1], im[1]))
    c, d = _sum_and_difference(c, _times(d, re[2], im[2]))
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1])


@inlined
def _inverse_four(x: Four, y: Four, re: Twiddles, im: Twiddles) -> Fours:
    a, b = _sum_and_difference((x[0], y[0]), (x[1], y[1]))
    c, d = _sum_and_difference((x[2], y[2]), (x[3], y[3]))
    a, c = _sum_and_difference(a, c)
    b, d = _sum_and_difference(_over(b, re[1], im[1]), _over(d, re[2], im[2]))
    c, d = _over(c, re[0], im[0]), _over(d, re[0], im[0])
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1])


@inlined
def _forward_pass(
    low: Any, high: Any, x: Floats, y: Floats, w: Floats, start: int, stop: int, size: int
) -> None:
    """Two stages on each run of `size` values, from `low + i high` to `x + i y`."""
    node, gap = (POINTS + start) // size, size >> 2
    while start < stop:
        re, im, at = node_twiddles(w[0], node), node_twiddles(w[1], node), start
        while at < start + gap:
            u, v = _forward_four(load_four(low, at, gap), load_four(high, at, gap), re, im)
            store_four(x, at, gap, u)
            store_four(y, at, gap, v)
            at += WIDTH
        start, node = start + size, node + 1


@inlined
def _forward(low: Any, high: Any, z: Floats, w: Floats, table: Floats, cell: int) -> None:
    x, y, re, im, pitch = z[0], z[1], w[0], w[1], table.shape[1]
    _forward_pass(low, high, x, y, w, 0, POINTS, POINTS)
    for start in range(0, POINTS, _QUARTER):
        size = _QUARTER
        while size > 16:
            _forward_pass(x, y, x, y, w, start, start + _QUARTER, size)
            size >>= 2
        for at in range(start, start + _QUARTER, 4 * WIDTH):
            u, v = side_by_side(load_four(x, at, WIDTH)), side_by_side(load_four(y, at, WIDTH))
            u, v = _forward_four(u, v, run_twiddles(re, at), run_twiddles(im, at))
            u, v = transpose(u), transpose(v)
            u, v = _forward_four(u, v, last_twiddles(re, at), last_twiddles(im, at))
            to = at // WIDTH * pitch + cell * CELL
            for k in range(4):
                stream(table, to + k * pitch, u[k])
                stream(table, to + k * pitch + WIDTH, v[k])


@inlined
def _inverse(table: Floats, cell: int, z: Floats, w: Floats) -> None:
    """The coefficients, times `POINTS`."""
    x, y, pitch = z[0], z[1], table.shape[1]
    for at in range(0, POINTS, 4 * WIDTH):
        source = at // WIDTH * pitch + cell * CELL
        for k in range(16, 20):
            prefetch(table, source + k * pitch)
            prefetch(table, source + k * pitch + WIDTH)
        u, v = load_four(table, source, pitch), load_four(table, source + WIDTH, pitch)
        u, v = _inverse_four(u, v, last_twiddles(w[0], at), last_twiddles(w[1], at))
        u, v = transpose(u), transpose(v)
        u, v = _inverse_four(u, v, run_twiddles(w[0], at), run_twiddles(w[1], at))
        store_four(x, at, WIDTH, end_to_end(u))
        store_four(y, at, WIDTH, end_to_end(v))
    size = 64
    while size <= POINTS:
        gap = size >> 2
        for node in range(POINTS // size, 2 * POINTS // size):
            re, im = node_twiddles(w[0], node), node_twiddles(w[1], node)
            for at in range(node * size - POINTS, node * size - POINTS + gap, WIDTH):
                u, v = _inverse_four(load_four(x, at, gap), load_four(y, at, gap), re, im)
                store_four(x, at, gap, u)
                store_four(y, at, gap, v)
        size <<= 2


@compiled(f"void(int16[:, ::1], {INDICES}, {ROWS}, int64, {STACK}, {ROWS})")
def of_weights(
    weights: Weights, rows: Indices, table: Floats, first: int, scratch: Floats, w: Floats
) -> None:
    """The spectra of these rows of weights, into the cells from `first` on."""
    for index in range(len(rows)):
        row = weights[rows[index]]
        _forward(row, row[POINTS:], scratch[0], w, table, first + index)


@compiled(f"void({_RESIDUES}, {INDICES}, {ROWS}, int64, int64, {STACK}, {ROWS})")
def of_residues(
    residues: Indices,
    primes: Indices,
    table: Floats,
    term: int,
    terms: int,
    scratch: Floats,
    w: Floats,
) -> None:
    """The spectra of the limbs of one ciphertext's rows. Cells go by row, by term, then by limb."""
    for row in range(len(residues)):
        p = primes[row]
        for half in range(2):
            source = residues[row, half * POINTS :]
            low, middle, high = scratch[0, half], scratch[1, half], scratch[2, half]
            for at in range(POINTS):
                value = source[at] - (p if source[at] > p >> 1 else 0)
                value += _HALF_LIMB + (_HALF_LIMB << LIMB_BITS)
                low[at] = np.int32((value & _LIMB_MASK) - _HALF_LIMB)
                middle[at] = np.int32((value >> LIMB_BITS & _LIMB_MASK) - _HALF_LIMB)
                high[at] = np.int32(value >> 2 * LIMB_BITS)
        for limb in range(LIMBS):
            z = scratch[limb]
            _forward(z[0], z[1], z, w, table, (row * terms + term) * LIMBS + limb)


@inlined
def _add_product(total: Complex, re: Vector, im: Vector, table: Floats, at: int) -> Complex:
    x, y = load(table, at), load(table, at + WIDTH)
    return fma(negative(im), y, fma(re, x, total[0])), fma(re, y, fma(im, x, total[1]))


@inlined
def _put(table: Floats, at: int, value: Complex) -> None:
    stream(table, at, value[0])
    stream(table, at + WIDTH, value[1])


@compiled(f"void({ROWS}, {ROWS}, {ROWS}, int64, int64, int64)")
def sums_of_products(
    weights: Floats, limbs: Floats, out: Floats, sums: int, terms: int, rows: int
) -> None:
    """Cells of `weights` go by sum and term. Those of `out` go by sum, row and limb."""
    for frequency in range(len(out)):
        a, b, result = weights[frequency], limbs[frequency], out[frequency]
        for row in range(rows):
            for index in range(sums):
                low = middle = high = splat(0.0), splat(0.0)
                at, other = index * terms * CELL, row * terms * LIMBS * CELL
                # Between them, the passes over this frequency fetch the next one's weights.
                ahead = len(a) + (index * rows + row) * terms * CELL // rows
                for term in range(terms):
                    prefetch(a, ahead + term * CELL // 4)
                    re, im = load(a, at), load(a, at + WIDTH)
                    low = _add_product(low, re, im, b, other)
                    middle = _add_product(middle, re, im, b, other + CELL)
                    high = _add_product(high, re, im, b, other + 2 * CELL)
                    at, other = at + CELL, other + LIMBS * CELL
                to = (index * rows + row) * LIMBS * CELL
                _put(result, to, low)
                _put(result, to + CELL, middle)
                _put(result, to + 2 * CELL, high)


@compiled(f"float64({ROWS}, int64, {INDICES}, {_RESIDUES}, {_RESIDUES}, {STACK}, {ROWS})")
def add_residues(
    table: Floats,
    index: int,
    primes: Indices,
    places: Indices,
    out: NDArray[np.int64],
    scratch: Floats,
    w: Floats,
) -> float:
    """Add one of the sums to `out`, with each limb times its row's entry of `places`.

    Returns the farthest that a coefficient was from the integer that it was rounded to.
    """
    worst = 0.0
    for row in range(len(out)):
        p = primes[row]
        for limb in range(LIMBS):
            _inverse(table, (index * len(out) + row) * LIMBS + limb, scratch[limb], w)
        shares = places[row, 0] / p, places[row, 1] / p, places[row, 2] / p
        for half in range(2):
            result = out[row, half * POINTS :]
            for at in range(POINTS):
                # The sum wraps at 2^64, but doubles give its quotient by the prime to within one.
                total, quotient = result[at], 0.0
                for limb in range(LIMBS):
                    value = scratch[limb, half, at] * (1 / POINTS)
                    whole = np.rint(value)
                    worst = max(worst, abs(value - whole))
                    total += np.int64(whole) * places[row, limb]
                    quotient += whole * shares[limb]
                total -= np.int64(np.rint(quotient)) * p
                total += p & total >> 63
                total -= p
                result[at] = total + (p & total >> 63)
    return worst
