"""The layouts of the Netflix Prize's files."""

import re
from collections.abc import Iterable, Iterator

from data.tables.delimited import Record

_TITLE = re.compile(r'"?[0-9]+"?, ?"?(?:[0-9]{4}|NULL|)"?,')


def holds_titles(block: str) -> bool:
    """Rows of id, year and title, with no further column."""
    lines = [line.rstrip(", ") for line in block.split("\n") if line.strip(", ")]
    fitting = [line for line in lines if _TITLE.match(line)]
    # The original quotes nothing, and a comma within a title has a space after it.
    plain = sum(len(re.findall(",(?! )", line)) <= 2 for line in fitting)
    return bool(lines) and lines[0] in fitting and 2 * plain >= len(lines)


def titles(blocks: Iterable[tuple[int, str]]) -> Iterator[Record]:
    for first, block in blocks:
        for at, line in enumerate(block.split("\n"), first):
            # A spreadsheet pads the rows with commas, and may add quotes.
            if line.strip(", \t\xa0"):
                yield at, [_unquoted(cell.rstrip(",").strip()) for cell in line.split(",", 2)]


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"(?:[^"]|"")*"', cell) else cell


def holds_ratings(block: str) -> bool:
    return bool(re.match(r'\s*"?[0-9]+:"?[ ,]*\n\s*"?[0-9]+"?(?:,|\n)', block))


def ratings(rows: Iterable[Record]) -> Iterator[Record]:
    """A movie's id and a colon head its rows of customer, rating and date."""
    movie = ""
    for line, cells in rows:
        if cells[0].rstrip().endswith(":") and not "".join(cells[1:]).strip():
            movie = cells[0].strip()[:-1]
        else:
            yield line, [movie, *cells]
