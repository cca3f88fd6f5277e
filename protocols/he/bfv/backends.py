"""The two back ends for the Server's public arithmetic, and which of them can run here.

The `vector` kernel takes primes of up to 48 bits, and SEAL up to 60. The kernel is quicker because
it does the following:

- Holds residues as integers in doubles: A modular product is six exact floating-point operations.
  `kernel/loops/modular.py` and `kernel/loops/ntt.py` derive the bounds.
- Stays in NTT form: A rotation, a sum or a plaintext product needs no transform beyond the key
  switch's own.
- Puts off each division by a prime: A quotient is kept as a whole part and fractions, which are
  linear. A sum of giant steps is rounded once, and a rotation never transforms its first component.
- Multiplies by the key while it transforms: Each block is used while it is in the cache, and the
  next block of the key is fetched meanwhile.
- Expands the keys' seeds itself: Keys go from the wire to its tables once, for all lanes, and never
  through SEAL.
- Runs lanes on threads, and gives idle threads some of a lane's primes: No result depends on the
  number of threads.

Baby steps are not hoisted. That needs a key for each step, and the keys are most of the bytes.

For a query of under 8 MB, preparation ends with one evaluation of zeros, so that the first query
costs what later ones do.
"""

import logging
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from protocols.he.bfv.parameters import MOST_PRIME_BITS, Parameters


class Backend(NamedTuple):
    name: str
    prime_bits: int
    """Of the longest prime that it can work modulo, with items in slots."""
    prepared_bytes: int
    """Room for diagonals in NTT form, over all lanes."""
    unit_s: float
    """Roughly, the time of one coefficient of one NTT within a rotation."""
    diagonal_units: float
    """The time of a product with a diagonal, for each coefficient and prime."""
    product_units: float
    """The same for a product of two ciphertexts, before it is relinearized."""

    def runs(self, parameters: Parameters) -> bool:
        longest = max(parameters.primes + parameters.plain_moduli).bit_length()
        return parameters.in_coefficients or longest <= self.prime_bits


VECTOR = Backend("vector", 48, 512_000_000, 4e-9, 1.1, 38)
SEAL = Backend("seal", MOST_PRIME_BITS, 256_000_000, 20e-9, 1.6, 26)
BACKENDS = {backend.name: backend for backend in (VECTOR, SEAL)}

_FUSED = {"FMA3", "X86_V3", "ASIMD"}
"""NumPy's names for the extensions that have a fused multiply-add on vectors of doubles."""


@cache
def why_no_kernel() -> str | None:
    """What keeps the vector kernel from running on this machine. It imports no Numba to tell."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    if not _FUSED & {*extensions.get("baseline", ()), *extensions.get("found", ())}:
        return "this CPU has no fused multiply-add"
    if find_spec("numba") is None:
        return "Numba is not installed"
    return None


def note_fallback(reason: str) -> None:
    """On standard error, unless the caller has set logging up."""
    logging.getLogger(__name__).warning("The Server uses --backend seal, because %s.", reason)
