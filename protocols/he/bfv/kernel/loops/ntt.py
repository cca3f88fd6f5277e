"""The negacyclic number-theoretic transform of one row, with SEAL's order of values.

A forward stage adds at most `p (1/2 + 2^-53 B)` to a bound `B` on the values. From 2^47 + 1, the 15
stages of the largest ring reach `10.2 * 2^48`, which `multiply` allows, so only the output is
reduced. An inverse pass takes two stages and reduces the one sum of four that no product does.
That keeps values below `1.2 * 2^48`, and operands below four times as much.

A row of twiddles holds the powers of the root in bit-reversed order, but its last half has the
even entries of each 16 before the odd ones.
"""

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops.compiling import INDICES, ROW, ROWS, compiled, inlined
from protocols.he.bfv.kernel.loops.modular import Modulus, modulus, multiply, reduce
from protocols.he.bfv.kernel.loops.simd import WIDTH, Vector, load, prefetch, shuffle, splat, store

type Four = tuple[Vector, Vector, Vector, Vector]
type Twiddles = tuple[Vector, Vector, Vector]
type Ahead = tuple[Floats, int, Floats, int]
"""Two streams that will soon be read, each with a flat index."""

_ODD_POWERS = 0xAAAAAAAA
"""A degree among these has an odd number of stages, and one is taken alone."""
BLOCK = 1024
"""Values that go through all their later stages together, while they are in the nearest cache."""

_swap_fours = shuffle((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
_swap_twos = shuffle((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
_swap_ones = shuffle((0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))


@inlined
def _load_four(x: Floats, at: int, gap: int) -> Four:
    return load(x, at), load(x, at + gap), load(x, at + 2 * gap), load(x, at + 3 * gap)


@inlined
def _store_four(x: Floats, at: int, gap: int, v: Four) -> None:
    store(x, at, v[0])
    store(x, at + gap, v[1])
    store(x, at + 2 * gap, v[2])
    store(x, at + 3 * gap, v[3])


@inlined
def _side_by_side(v: Four) -> Four:
    """Two runs of 16 values, one in each half of four vectors."""
    return _swap_fours(v[0], v[2]) + _swap_fours(v[1], v[3])  # type: ignore[no-any-return]


@inlined
def _end_to_end(v: Four) -> Four:
    (a, c), (b, d) = _swap_fours(v[0], v[1]), _swap_fours(v[2], v[3])
    return a, b, c, d


@inlined
def _transpose(v: Four) -> Four:
    """Each half, as a 4 x 4 matrix."""
    (a, b), (c, d) = _swap_ones(v[0], v[1]), _swap_ones(v[2], v[3])
    (a, c), (b, d) = _swap_twos(a, c), _swap_twos(b, d)
    return a, b, c, d


@inlined
def _twiddles(w: Floats, node: int) -> Twiddles:
    return splat(w[node]), splat(w[2 * node]), splat(w[2 * node + 1])


@inlined
def _run_twiddles(w: Floats, at: int) -> Twiddles:
    """For the first two stages within each of the two runs of 16 values from `at`."""
    node = (len(w) + at) >> 4
    a, b = _twiddles(w, node), _twiddles(w, node + 1)
    return _swap_fours(a[0], b[0])[0], _swap_fours(a[1], b[1])[0], _swap_fours(a[2], b[2])[0]


@inlined
def _last_twiddles(w: Floats, at: int) -> Twiddles:
    """For the last two stages of the 32 values from `at`."""
    node = (len(w) + at) >> 2
    return load(w, node), load(w, 2 * node), load(w, 2 * node + WIDTH)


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
        twiddles, at = _twiddles(w, node), start
        while at < start + gap:
            prefetch(stream, wanted)
            prefetch(stream, wanted + WIDTH)
            prefetch(other, other_wanted)
            _store_four(x, at, gap, _forward_four(_load_four(source, at, gap), twiddles, p))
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
        v = _side_by_side(_load_four(x, at, WIDTH))
        _store_four(x, at, WIDTH, _transpose(_forward_four(v, _run_twiddles(w, at), p)))
    for at in range(start, start + BLOCK, 4 * WIDTH):
        v = _forward_four(_load_four(x, at, WIDTH), _last_twiddles(w, at), p)
        v = reduce(v[0], p), reduce(v[1], p), reduce(v[2], p), reduce(v[3], p)
        _store_four(x, at, WIDTH, _end_to_end(_transpose(v)))


@inlined
def _inverse_pass(x: Floats, w: Floats, p: Modulus, start: int, stop: int, size: int) -> None:
    node, gap = (len(w) + start) // size, size >> 2
    while start < stop:
        twiddles, at = _twiddles(w, node), start
        while at < start + gap:
            _store_four(x, at, gap, _inverse_four(_load_four(x, at, gap), twiddles, p))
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
                v = _transpose(_side_by_side(_load_four(source, at, WIDTH)))
                _store_four(x, at, WIDTH, _inverse_four(v, _last_twiddles(w, at), p))
            for at in range(start, start + BLOCK, 4 * WIDTH):
                v = _transpose(_load_four(x, at, WIDTH))
                _store_four(x, at, WIDTH, _end_to_end(_inverse_four(v, _run_twiddles(w, at), p)))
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
