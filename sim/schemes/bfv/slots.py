"""Which item each slot of a reply holds.

With `w` and `l` the powers of two that reach d and the items (`l` at most the degree `N`), each
item owns `c = max(1, min(N / l, w / 8, 8))` neighbouring slots, and the first holds its output.
Each of the two rows repeats `max(w / c, l / 2)` items, and only its last repeat is output.
"""

import numpy as np

from data.ratings import Indices

SPARE = -1


def owners(degree: int, items: int, dim: int) -> Indices:
    """Shaped (blocks, degree)."""
    width, length = 2 ** (dim - 1).bit_length(), min(degree, 2 ** (items - 1).bit_length())
    copies = max(1, min(degree // length, width // 8, 8))
    in_a_row = max(width // copies, length // 2)
    row, column = np.divmod(np.arange(degree), degree // 2)
    starts = np.arange(0, items, 2 * in_a_row)[:, None]
    item = starts + row * in_a_row + column // copies % in_a_row
    in_last_repeat = column // copies >= degree // 2 // copies - in_a_row
    return np.where(in_last_repeat & (column % copies == 0) & (item < items), item, SPARE)


def in_order(degree: int, items: int) -> Indices:
    """The same for items in coefficients."""
    item = np.arange(-(-items // degree) * degree).reshape(-1, degree)
    return np.where(item < items, item, SPARE)
