"""Exact arithmetic modulo a prime `p < 2^48`, on integers held in doubles.

A residue is *reduced* if it is at most `p / 2 + 1` in size. Every array that leaves a loop holds
reduced residues. Inside a loop they may grow, as far as the bounds below allow. With `u = 2^-53`:

**Rounding.** Doubles between 2^52 and 2^53 are the integers. So for `|x| <= 2^51`, adding
`1.5 * 2^52` and taking it away again gives the nearest integer to `x`.

**`reduce(a)`**, for `|a| <= 2^53` and `p > 4`. The quotient `q` is within `1/2 + u |a| / p` of
`a / p`, as `1 / p` is rounded once. So `a - q p` is reduced, and one fused operation gives it.

**`multiply(a, w)`**, for `|a w / p| <= 2^51 - 1`: in particular for a reduced `w` and
`|a| <= 15 * 2^48`. The product is `high + low` exactly, where `high` is its rounding and
`|low| <= u |a w|`. The quotient is within `1/2 + 2 u |a w| / p` of `a w / p`, to first order, so
the result is at most `p (1/2 + u |a|) < p` in size. `high - q p` differs from it by `low`. Both are
integers far below 2^53, so neither step rounds.

**`accumulate`**, for up to 32 products of two reduced residues. They add up to less than 2^99 in
size, so a sum that starts at `1.5 * 2^100` stays between 2^100 and 2^101, where doubles are the
multiples of 2^48. What each step rounds away is an integer of at most 2^47, which a second fused
operation recovers, and 32 of those add up to at most 2^52.
"""

from data.ratings import Floats
from protocols.he.bfv.kernel.loops.compiling import inlined
from protocols.he.bfv.kernel.loops.simd import Vector, fma, negative, splat

MOST_TERMS = 32
GRID_BITS = 48
GRID = 1 << GRID_BITS
"""The spacing of the high part of a sum of products."""

PRIME, RECIPROCAL, GRID_RESIDUE = range(3)
"""The columns of a table of moduli: each prime, one over it, and `GRID` reduced by it."""

_ROUNDER = 1.5 * 2.0**52
_SUM_START = 1.5 * 2.0**100

type Modulus = tuple[Vector, Vector]
"""`p` and `1 / p`."""
type Sum = tuple[Vector, Vector]


@inlined
def modulus(moduli: Floats, index: int) -> Modulus:
    return splat(moduli[index, PRIME]), splat(moduli[index, RECIPROCAL])


@inlined
def nearest(a: Vector, b: Vector) -> Vector:
    """The integer nearest to `a * b`."""
    return fma(a, b, splat(_ROUNDER)) - splat(_ROUNDER)


@inlined
def reduce(a: Vector, p: Modulus) -> Vector:
    return fma(negative(nearest(a, p[1])), p[0], a)


@inlined
def multiply(a: Vector, w: Vector, p: Modulus) -> Vector:
    high = a * w
    return reduce(high, p) + fma(a, w, negative(high))


@inlined
def empty_sum() -> Sum:
    return splat(_SUM_START), splat(0.0)


@inlined
def accumulate(total: Sum, a: Vector, b: Vector) -> Sum:
    high = fma(a, b, total[0])
    return high, total[1] + fma(a, b, total[0] - high)


@inlined
def reduce_sum(total: Sum, grid_residue: Vector, p: Modulus) -> Vector:
    steps = fma(total[0], splat(1 / GRID), splat(-_SUM_START / GRID))
    return reduce(multiply(steps, grid_residue, p) + total[1], p)
