"""Sums of at most `MOST_TERMS` rows, each times a pair of rows: key switching, and diagonals.

`pairs` has tiled pairs for each prime, and may have more of them than there are terms. The two
halves of `out` take a row for each prime. A call works on the primes from `first` up to `last`.
"""

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops.compiling import INDICES, ROWS, STACK, compiled
from protocols.he.bfv.kernel.loops.modular import (
    GRID_RESIDUE,
    accumulate,
    empty_sum,
    modulus,
    reduce_sum,
)
from protocols.he.bfv.kernel.loops.ntt import BLOCK, early_stages, late_stages
from protocols.he.bfv.kernel.loops.simd import WIDTH, load, prefetch, splat, store

_AHEAD = 512
"""How many doubles before it is needed a stream from memory is asked for."""


@compiled(f"void({STACK}, {STACK}, {STACK}, {INDICES}, {ROWS}, int64, int64)")
def of_tiles(
    terms: Floats,
    pairs: Floats,
    out: Floats,
    primes: Indices,
    moduli: Floats,
    first: int,
    last: int,
) -> None:
    """The terms are in NTT form already, and tiled, for each prime."""
    for row in range(first, last):
        x, y, prime = terms[row], pairs[row], primes[row]
        p, grid = modulus(moduli, prime), splat(moduli[prime, GRID_RESIDUE])
        for at in range(0, x.shape[1], WIDTH):
            sum0, sum1, term, pair = empty_sum(), empty_sum(), at * len(x), at * len(y)
            for _ in range(len(x)):
                prefetch(x, term + _AHEAD)
                prefetch(y, pair + _AHEAD)
                prefetch(y, pair + _AHEAD + WIDTH)
                sum0 = accumulate(sum0, load(x, term), load(y, pair))
                sum1 = accumulate(sum1, load(x, term), load(y, pair + WIDTH))
                term, pair = term + WIDTH, pair + 2 * WIDTH
            store(out[0, row], at, reduce_sum(sum0, grid, p))
            store(out[1, row], at, reduce_sum(sum1, grid, p))


@compiled(
    f"void({ROWS}, {ROWS}, {ROWS}, {STACK}, {STACK}, {INDICES}, {ROWS}, {ROWS}, int64, int64)"
)
def of_coefficients(
    terms: Floats,
    own: Floats,
    x: Floats,
    pairs: Floats,
    out: Floats,
    primes: Indices,
    tables: Floats,
    moduli: Floats,
    first: int,
    last: int,
) -> None:
    """The terms are transformed in `x` on the way, and multiplied block by block.

    `own` may hold term i in NTT form for prime i. The last prime takes the last of the `pairs`.
    """
    count, n, pitch = len(terms), terms.shape[1], x.shape[1]
    for row in range(first, last):
        y, prime = pairs[row if row < len(primes) - 1 else len(pairs) - 1], primes[row]
        w, p, grid = tables[prime], modulus(moduli, prime), splat(moduli[prime, GRID_RESIDUE])
        known = row if row < len(own) else -1
        for term in range(count):
            if term != known:
                early_stages(terms[term], x[term], w, p)
        for start in range(0, n, BLOCK):
            for term in range(count):
                if term == known:
                    for at in range(start, start + BLOCK, WIDTH):
                        store(x[term], at, load(own[term], at))
                else:
                    following = start + (term + 1) * pitch if term + 1 < count else start + BLOCK
                    ahead = y, (start + term * BLOCK // count) * len(y), x, following
                    late_stages(x[term], w, p, start, ahead)
            for at in range(start, start + BLOCK, WIDTH):
                sum0, sum1, pair = empty_sum(), empty_sum(), at * len(y)
                for term in range(count):
                    value = load(x, term * pitch + at)
                    sum0 = accumulate(sum0, value, load(y, pair))
                    sum1 = accumulate(sum1, value, load(y, pair + WIDTH))
                    pair += 2 * WIDTH
                store(out[0, row], at, reduce_sum(sum0, grid, p))
                store(out[1, row], at, reduce_sum(sum1, grid, p))
