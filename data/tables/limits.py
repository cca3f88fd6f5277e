"""How much of a file is taken at a time, and how far it may unpack.

The readers look these up on each use, so a caller may set them.
"""

BLOCK_CHARACTERS = 1 << 21
"""Text is read in blocks of about this size, which changes no result."""
SAMPLE_ROWS = 1000
"""The first rows, by which the header and the columns are judged."""
UNPACKED_RATIO = 100
"""Tables of ratings shrink by a factor of 3 to 20, and a decompression bomb by 1,000."""
UNPACKED_BYTES = 64_000_000
"""What a file may unpack to, however small it is."""
ROW_BYTES = 16
"""The least that a row, or a filled cell of a matrix, counts for against that limit."""


def for_size(size: int) -> int:
    """The most that a file of so many bytes may unpack to."""
    return max(UNPACKED_BYTES, UNPACKED_RATIO * size)
