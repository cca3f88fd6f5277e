"""A bound on the noise of a result, from the public declaration alone.

The *size* of a random vector is the root of its expected squared length, over the Client's honest
coins. Sizes obey the triangle inequality, so no two key switches are assumed to be independent.

The root mean square of the noise has two parts, each with this bound:

- From the query: `C (3.24 + sqrt(M) / 2)`. Her M errors reach an item through its column of
  `A Q^T`, of length at most C. They are independent, and the roundings may all point one way.
- From the keys: `S sqrt(d / n) G s`. Each coefficient of the features' noise is a d-vector, which
  `Q` stretches by at most its spectral norm S, over the reply's n coefficients. By the triangle
  inequality, a feature's coefficients add up to at most G key switches of size s, however those are
  correlated.

The bound is 16 times their sum, so that it holds for each query and not only on average. To have S,
a long catalogue declares the norm of `Q` too, and C down to 2^-12. Tests hold the noise under it
for constant, slowly varying, alternating and concentrated weights.
"""

import math
from collections.abc import Sequence

from protocols.descriptor import Declaration
from protocols.he.bfv.coefficients.layout import CoefficientLayout
from protocols.he.bfv.noise import ERROR_VARIANCE, MARGIN

_LARGEST_WEIGHT = 2**15


def noise_bound(
    declared: Declaration, vectors: int, layout: CoefficientLayout, primes: Sequence[int]
) -> float:
    """On the root mean square of the noise coefficients that flooding must hide, in any lane."""
    unit, bounds, switch = 2.0**declared.weight_bits, declared.bounds, _switch(layout, primes)
    inputs, coefficients = vectors * declared.items, layout.blocks * layout.degree
    column = min(
        2.0**bounds.column * unit**2, math.sqrt(inputs) * declared.dim * _LARGEST_WEIGHT**2
    )
    q = min(2.0**bounds.q * unit, math.sqrt(declared.items * declared.dim) * _LARGEST_WEIGHT)
    # The query's errors reach an item through its column of `A Q^T`, as her ratings do. They are
    # independent. Each rounding of `q x / t` is at most a half, and all may point the same way.
    from_query = column * (math.sqrt(ERROR_VARIANCE) + math.sqrt(inputs) / 2)
    # Each coefficient of the features' noise is a d-vector, which `Q` stretches by at most `q`.
    from_keys = q * math.sqrt(declared.dim / coefficients) * switch * _growth(layout)
    # The sum's first term, the bias, the pad and the fresh zero add under one switch each.
    return MARGIN * (from_query + from_keys + 4 * switch)


def _switch(layout: CoefficientLayout, primes: Sequence[int]) -> float:
    """The size of one coefficient of a key switch's noise: digits times errors, and rounding."""
    digits = sum((prime / primes[-1]) ** 2 / 3 for prime in primes[:-1])
    # `r0 + r1 s`, where each rounding is at most a half and two thirds of `s` is not zero.
    rounding = (1 + math.sqrt(2 * layout.degree / 3)) / 2
    return math.sqrt(layout.degree * ERROR_VARIANCE * digits) + rounding


def _growth(layout: CoefficientLayout) -> int:
    """The sizes of the coefficients of one feature's noise add up to at most so many switches."""
    n, width = layout.degree, layout.width
    # One coefficient of a merge's noise reaches the feature, doubled by every later step. So does
    # one of the sum's first term, which is the public key.
    merging = width + sum(len(layout.switches(k)) * (width >> k) for k in layout.packing_steps)
    # Each later step of the trace doubles half of the coefficients that are left, and clears the
    # others. Each step of parting at most doubles the total.
    tracing = width * sum(len(layout.switches(k)) for k in layout.trace_steps)
    parting = sum(len(layout.switches(k)) << k - 1 for k in layout.packing_steps)
    return n * (merging + tracing + parting)
