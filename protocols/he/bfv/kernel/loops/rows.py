"""Sums and products of rows of residues. `primes` gives the prime of each row of `out`."""

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops.compiling import INDICES, ROWS, WORDS, compiled
from protocols.he.bfv.kernel.loops.modular import (
    GRID,
    GRID_BITS,
    GRID_RESIDUE,
    RECIPROCAL,
    modulus,
    multiply,
    nearest,
    reduce,
)
from protocols.he.bfv.kernel.loops.simd import (
    WIDTH,
    as_doubles,
    fma,
    gather,
    load,
    prefetch,
    splat,
    store,
)

_AHEAD = 512
"""How many doubles before it is needed a stream from memory is asked for."""


@compiled(f"void({ROWS}, uint16[::1], {ROWS}, int64[:, ::1], {ROWS}, {ROWS})")
def mix(
    x: Floats, order: NDArray[np.uint16], y: Floats, terms: Indices, out: Floats, moduli: Floats
) -> None:
    """`a x[i] + b y[j]` for each row of `terms`, which holds the prime, `i`, `a`, `j` and `b`.

    The values of `x` are taken in the given order, unless that is empty.
    """
    n = out.shape[1]
    for row in range(len(out)):
        first, second, result = x[terms[row, 1]], y[terms[row, 3]], out[row]
        p, a, b = modulus(moduli, terms[row, 0]), terms[row, 2], terms[row, 4]
        for at in range(0, n, WIDTH):
            total = splat(0.0)
            if a:
                if len(order):
                    prefetch(first, order[(at + _AHEAD // 2) & (n - 1)])
                    total = gather(first, order, at)
                else:
                    total = load(first, at)
                if a != 1:
                    total = multiply(total, splat(float(a)), p)
            if b == 1:
                total = total + load(second, at)
            elif b:
                total = total + multiply(load(second, at), splat(float(b)), p)
            store(result, at, reduce(total, p))


@compiled(f"void({ROWS}, {ROWS}, {ROWS}, {INDICES}, {ROWS})")
def add_products(x: Floats, y: Floats, out: Floats, primes: Indices, moduli: Floats) -> None:
    n = out.shape[1]
    for row in range(len(out)):
        p = modulus(moduli, primes[row])
        for at in range(row * n, (row + 1) * n, WIDTH):
            store(out, at, reduce(load(out, at) + multiply(load(x, at), load(y, at), p), p))


@compiled(f"void({ROWS}, {INDICES}, {ROWS}, boolean, {ROWS}, {INDICES}, {ROWS})")
def add_fractions(
    numerators: Floats,
    denominators: Indices,
    weights: Floats,
    keep: bool,
    out: Floats,
    primes: Indices,
    moduli: Floats,
) -> None:
    """A weighted sum of the numerators and, last, of the integer nearest to the fractions' sum.

    With `keep` it is added to what `out` holds. There are at most `MOST_TERMS` numerators, each
    reduced by its denominator. Their products are below `0.52 p`, and so add up exactly.
    """
    count, n = numerators.shape
    for row in range(len(out)):
        result, p = out[row], modulus(moduli, primes[row])
        for at in range(0, n, WIDTH):
            total, fractions = load(result, at) if keep else splat(0.0), splat(0.0)
            for k in range(count):
                numerator = load(numerators, k * n + at)
                total = total + multiply(numerator, splat(weights[row, k]), p)
                fractions = fma(numerator, splat(moduli[denominators[k], RECIPROCAL]), fractions)
            if count > 1:
                whole = nearest(fractions, splat(1.0))
                total = total + multiply(whole, splat(weights[row, count]), p)
            store(result, at, reduce(total, p))


@compiled(f"void({ROWS}, {ROWS})")
def tile(x: Floats, out: Floats) -> None:
    """The first vector of every row, then the second of every row, and so on: a single stream."""
    count, n = x.shape
    for at in range(0, n, WIDTH):
        for row in range(count):
            prefetch(x, row * n + at + 4 * WIDTH)
            store(out, at * count + row * WIDTH, load(x, row * n + at))


@compiled(f"void({WORDS}, float64, {ROWS}, int64, int64, {ROWS})")
def from_words(
    words: NDArray[np.uint64], factor: float, out: Floats, row: int, prime: int, moduli: Floats
) -> None:
    """Any 64-bit words times a factor, into one row of the tiled `out`."""
    p, low_factor = modulus(moduli, prime), splat(factor)
    high_factor = reduce(multiply(low_factor, splat(moduli[prime, GRID_RESIDUE]), p), p)
    for at in range(0, len(words), WIDTH):
        word = load(words, at)
        high, low = as_doubles(word >> splat(GRID_BITS)), as_doubles(word & splat(GRID - 1))
        total = multiply(high, high_factor, p) + multiply(low, low_factor, p)
        store(out, at * len(out) + row * WIDTH, reduce(total, p))
