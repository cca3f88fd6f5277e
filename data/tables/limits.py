"""How much of a file is taken at a time, and how far it may unpack.

The readers look these up on each use, so a caller may set them.

- A file unpacks to at most 100 times its size, or 64 MB if that is more. Real tables shrink by a
  factor of 3 to 20.
- Against that, a row or a filled cell of a matrix counts as at least 16 bytes. It takes more room
  in memory than in the file.
- In Parquet, a cell that is read counts as 2 bytes, and a text that is built anew for each row
  counts in full. A few bytes can stand for any number of cells.
- A workbook defines no XML entities, and has at most 4 tags for each byte of the file (or 50,000).
  Entities expand without bound, and each tag takes memory.
- One JSON value has at most 8 million characters. Parsed, it can take 30 times the room.

Parquet's sizes are taken from the file's own footer, so the limit does not hold against a forged
one.

xls and ods are refused because their reader, python-calamine, builds a whole sheet before its size
can be checked, so a file of a few kilobytes can take over a gigabyte.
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
