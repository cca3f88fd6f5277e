"""The one place where text files are opened, decoded and cut into lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from data.errors import InputError

_BLOCK = 1 << 21
_LONGEST_LINE = 1 << 20
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def damaged(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}. Correct the file or restore the original.")


def excerpt(text: str) -> str:
    """A piece of a file, short and safe enough to print."""
    return repr(text if len(text) <= 50 else text[:50] + "...")


def blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first line, in bounded memory.

    Gzip and byte-order marks are recognised by content, and every line ends in a bare newline.
    Bytes that are not UTF-8 come through as lone surrogates, for `lines` to decide on.
    """
    number = 1
    try:
        with open(path, "rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = stream.peek(4)
            encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
            with io.TextIOWrapper(stream, encoding, errors="surrogateescape") as text:
                while block := text.read(_BLOCK):
                    block += (rest := text.readline(_LONGEST_LINE))
                    if len(rest) == _LONGEST_LINE:
                        raise damaged(path, number + block.count("\n"), "the line is far too long")
                    if (zero := block.find("\0")) >= 0:
                        cause = "it holds zero bytes, so it is binary or UTF-16 without a mark"
                        raise damaged(path, number + block.count("\n", 0, zero), cause)
                    yield number, block if block.endswith("\n") else block + "\n"
                    number += block.count("\n")
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        cause = f"from here on the file is cut short or damaged ({error})"
        raise damaged(path, number, cause) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def lines(path: Path, *, latin1: bool) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number.

    `latin1` says that the publisher wrote the file in Latin-1. A copy saved again as UTF-8 is
    still read correctly, since accented Latin-1 words are not valid UTF-8.
    """
    for first, block in blocks(path):
        for number, line in enumerate(block.split("\n"), first):
            raw = line.encode("utf-8", "surrogateescape")
            try:
                line = raw.decode("utf-8")
            except UnicodeDecodeError:
                if not latin1:
                    raise damaged(path, number, "the text is not UTF-8") from None
                # Windows-1252 agrees with Latin-1 on every printable character.
                line = raw.decode("cp1252", "replace")
            if line.strip(" \t\xa0,"):
                yield number, line
