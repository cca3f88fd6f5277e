"""The negacyclic number-theoretic transform of one row, with SEAL's order of values.

A forward stage adds at most `p (1/2 + 2^-53 B)` to a bound `B` on the values. From 2^47 + 1, the 15
stages of the largest ring reach `10.2 * 2^48`, which `multiply` allows, so only the output is
reduced. An inverse pass takes two stages and reduces the one sum of four that no product does.
That keeps values below `1.2 * 2^48`, and operands below four times as much.
"""

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops.compiling import INDICES, ROW, ROWS, compiled, inlined
from protocols.he.bfv.kernel.loops.modular import Modulus, modulus, multiply, reduce
from protocols.he.bfv.kernel.loops.passes import (
    Four,
    Twiddles,
    end_to_end,
    last_twiddles,
    load_four,
    node_twiddles,
    run_twiddles,
    side_by_side,
    store_four,
    transpose,
)
from protocols.he.bfv.kernel.loops.simd import WIDTH, load, prefetch, splat, store

type Ahead = tuple[Floats, int, Floats, int]
"""Two streams that will soon be read, each with a flat index."""

_ODD_POWERS = 0xAAAAAAAA
"""A degree among these has an odd number of stages, and one is taken alone."""
BLOCK = 1024
"""Values that go through all their later stages together, while they are in the nearest cache."""


@inlined
def _forward_four(v: Four, w: Twiddles, p: Modulus) -> Four:
    c, d = multiply(v[2], w[0], p), multiply(v[3], w[0], p)
    even, odd = multiply(v[1] + d, w[1], p), multiply(v[1] - d, w[2], p)
    a, c = v[0] + c, v[0] - c
    return a + even, a - even, c + odd, c - odd


@inlined
def _inverse_four(v: Four, w: Twiddles, p: Modulus) -> Four:
    a, c = v[0] + v[1], v[2] + v[3]
    b, d = multiply(v[0] - v[1], w[1], p), multiply(v[2] - v[3], w[2], p)
    return reduce(a + c, p), b + d, multiply(a - c, w[0], p), multiply(b - d, w[0], p)


@inlined
def _forward_pass(
    source: Floats, x: Floats, w: Floats, p: Modulus, start: int, stop: int, size: int, ahead: Ahead
) -> None:
    """Two stages on each run of `size` values. It fetches up to half as many of each stream."""
    node, gap = (len(w) + start) // size, size >> 2
    stream, wanted, other, other_wanted = ahead
    while start < stop:
        twiddles, at = node_twiddles(w, node), start
        while at < start + gap:
            prefetch(stream, wanted)
            prefetch(stream, wanted + WIDTH)
            prefetch(other, other_wanted)
            store_four(x, at, gap, _forward_four(load_four(source, at, gap), twiddles, p))
            at, wanted, other_wanted = at + WIDTH, wanted + 2 * WIDTH, other_wanted + WIDTH
        start, node = start + size, node + 1


@inlined
def early_stages(source: Floats, x: Floats, w: Floats, p: Modulus) -> None:
    """The forward stages that span more than a block. `source` may be `x`."""
    size = n = len(w)
    if n & _ODD_POWERS:
        size = n >> 1
        for at in range(0, size, WIDTH):
            a, b = load(source, at), multiply(load(source, at + size), splat(w[1]), p)
            store(x, at, a + b)
            store(x, at + size, a - b)
        source = x
    while size > BLOCK:
        _forward_pass(source, x, w, p, 0, n, size, (x, 0, x, 0))
        source, size = x, size >> 2


@inlined
def late_stages(x: Floats, w: Floats, p: Modulus, start: int, ahead: Ahead) -> None:
    """The other forward stages, on one block. Meanwhile it fetches two blocks of the first stream
    and one of the second, as memory would otherwise stand idle."""
    size, (stream, wanted, other, other_wanted) = BLOCK, ahead
    while size > 16:
        _forward_pass(x, x, w, p, start, start + BLOCK, size, (stream, wanted, other, other_wanted))
        size, wanted, other_wanted = size >> 2, wanted + BLOCK // 2, other_wanted + BLOCK // 4
    for at in range(start, start + BLOCK, 4 * WIDTH):
        prefetch(stream, wanted)
        prefetch(stream, wanted + WIDTH)
        prefetch(other, other_wanted)
        wanted, other_wanted = wanted + 2 * WIDTH, other_wanted + WIDTH
        v = side_by_side(load_four(x, at, WIDTH))
        store_four(x, at, WIDTH, transpose(_forward_four(v, run_twiddles(w, at), p)))
    for at in range(start, start + BLOCK, 4 * WIDTH):
        v = _forward_four(load_four(x, at, WIDTH), last_twiddles(w, at), p)
        v = reduce(v[0], p), reduce(v[1], p), reduce(v[2], p), reduce(v[3], p)
        store_four(x, at, WIDTH, end_to_end(transpose(v)))


@inlined
def _inverse_pass(x: Floats, w: Floats, p: Modulus, start: int, stop: int, size: int) -> None:
    node, gap = (len(w) + start) // size, size >> 2
    while start < stop:
        twiddles, at = node_twiddles(w, node), start
        while at < start + gap:
            store_four(x, at, gap, _inverse_four(load_four(x, at, gap), twiddles, p))
            at += WIDTH
        start, node = start + size, node + 1


@compiled(f"void({ROWS}, {ROWS}, {INDICES}, {ROWS}, {ROWS})")
def forward(sources: Floats, out: Floats, primes: Indices, tables: Floats, moduli: Floats) -> None:
    """From a source for each row of `out`, or one for all. It may be reduced by another prime."""
    for row in range(len(out)):
        x, w, p = out[row], tables[primes[row]], modulus(moduli, primes[row])
        early_stages(sources[min(row, len(sources) - 1)], x, w, p)
        for start in range(0, len(x), BLOCK):
            late_stages(x, w, p, start, (w, len(w) // 2 + start // 2, x, start + BLOCK))


@compiled(f"void({ROWS}, {ROWS}, {INDICES}, {ROW}, {ROWS}, {ROWS})")
def inverse(
    sources: Floats, out: Floats, primes: Indices, factors: Floats, tables: Floats, moduli: Floats
) -> None:
    """Each row's coefficients, times its factor and the degree. `sources` may be `out`."""
    n = out.shape[1]
    for row in range(len(out)):
        source, x = sources[row], out[row]
        w, p = tables[primes[row]], modulus(moduli, primes[row])
        for start in range(0, n, BLOCK):
            for at in range(start, start + BLOCK, 4 * WIDTH):
                v = transpose(side_by_side(load_four(source, at, WIDTH)))
                store_four(x, at, WIDTH, _inverse_four(v, last_twiddles(w, at), p))
            for at in range(start, start + BLOCK, 4 * WIDTH):
                v = transpose(load_four(x, at, WIDTH))
                store_four(x, at, WIDTH, end_to_end(_inverse_four(v, run_twiddles(w, at), p)))
            size = 64
            while size <= BLOCK:
                _inverse_pass(x, w, p, start, start + BLOCK, size)
                size <<= 2
        size = 4 * BLOCK
        while size <= n:
            _inverse_pass(x, w, p, 0, n, size)
            size <<= 2
        half = n >> 1
        factor = last = splat(factors[row])
        if n & _ODD_POWERS:
            last = reduce(multiply(factor, splat(w[1]), p), p)
        for at in range(0, half, WIDTH):
            a, b = load(x, at), load(x, at + half)
            if n & _ODD_POWERS:
                a, b = a + b, a - b
            store(x, at, reduce(multiply(a, factor, p), p))
            store(x, at + half, reduce(multiply(b, last, p), p))
