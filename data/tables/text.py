"""The one place where text files are decoded and cut into lines."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from data.errors import InputError
from data.tables import limits
from data.tables.archives import DAMAGE, Content, opened

_LONGEST_LINE = 1 << 20
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# The five bytes that Windows-1252 lacks stay as they are, so that two ids never become one.
_WINDOWS = {b: ord(bytes([b]).decode("cp1252", "ignore") or chr(b)) for b in range(0x80, 0xA0)}
_LATIN = {character: byte for byte, character in _WINDOWS.items()}
# Whole words beyond ASCII, as in GBK or Cyrillic, or the pairs of Shift JIS.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|(?:[\x81-\x83\x88-\x90][@-\xfc]){2}")
RESAVE = (
    "Convert it to UTF-8 from the encoding that it is in, as `iconv -f GBK -t UTF-8` does, or "
    "save it from the spreadsheet as xlsx or CSV UTF-8."
)


def damaged(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}. Correct the file or restore the original.")


def excerpt(text: str) -> str:
    """A piece of a file, short and safe enough to print."""
    return repr(text if len(text) <= 50 else text[:50] + "...")


class Text:
    """Runs of whole lines, each with the number of its first line, in bounded memory.

    Every line ends in a bare newline. A line that is not UTF-8 is read as Windows-1252, which
    agrees with Latin-1 on every printable character; accented words in either are not valid UTF-8.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self.whole_lines = True
        """Turn it off for JSON, which may be all one line."""
        self._codec = _codec(content.stream.peek(4))
        self.legacy: tuple[int, str] | None = None
        """The first line that was read as Windows-1252, or the first that came out garbled."""
        self.garbled = False

    @property
    def encoding(self) -> str:
        return "Windows-1252" if self.legacy else self._codec.replace("-sig", " with a BOM")

    @property
    def warning(self) -> str | None:
        """What to tell the user of the encoding, once the text has been read."""
        if not self.legacy:
            return None
        line, shown = self.legacy[0], excerpt(self.legacy[1])
        if self.garbled:
            return f"not UTF-8, and read as Windows-1252 line {line} is garbled: {shown}. {RESAVE}"
        return (
            f"not UTF-8, so read as Windows-1252 (Latin-1). If line {line} should not read "
            f"{shown}, save the file as UTF-8."
        )

    @property
    def opening(self) -> str:
        return self._content.stream.peek(4096)[:4096].decode(self._codec, "ignore")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        path, number = self._content.path, 1
        errors = "surrogateescape" if self._codec.startswith("UTF-8") else "strict"
        try:
            with io.TextIOWrapper(self._content.stream, self._codec, errors) as text:
                while block := text.read(limits.BLOCK_CHARACTERS):
                    block += (rest := text.readline(_LONGEST_LINE))
                    if self.whole_lines and len(rest) == _LONGEST_LINE:
                        raise damaged(path, number + block.count("\n"), "the line is far too long")
                    if (zero := block.find("\0")) >= 0:
                        cause = "it holds zero bytes, so it is not text"
                        raise damaged(path, number + block.count("\n", 0, zero), cause)
                    if not block.isascii():
                        block = self._mended(number, block)
                    yield number, block + "\n" * (self.whole_lines and not block.endswith("\n"))
                    number += block.count("\n")
        except (*DAMAGE, UnicodeError) as error:
            cause = f"from here on the file is cut short or damaged ({error})"
            raise damaged(path, number, cause) from error

    def _mended(self, first: int, block: str) -> str:
        # Files joined end to end carry their marks into the middle.
        block = block.replace("\ufeff", "")
        if not _NOT_UTF8.search(block):
            return block
        found = block.split("\n")
        for at, line in enumerate(found):
            if strays := len(_NOT_UTF8.findall(line)):
                # A line that is mostly sound UTF-8 has only its stray bytes read the other way.
                sound = sum(not character.isascii() for character in line) > 2 * strays
                found[at] = (
                    _NOT_UTF8.sub(lambda m: _western(m[0]), line) if sound else _western(line)
                )
                if not self.garbled and is_garbled(found[at]):
                    self.legacy, self.garbled = (first + at, found[at]), True
                self.legacy = self.legacy or (first + at, found[at])
        return "\n".join(found)


def _western(text: str) -> str:
    return text.encode("utf-8", "surrogateescape").decode("latin-1").translate(_WINDOWS)


def is_garbled(text: str) -> bool:
    """Whether text that was read as Windows-1252 is evidently in another code page."""
    return bool(_NOT_WESTERN.search(text.translate(_LATIN).encode("latin-1", "ignore")))


def _codec(head: bytes) -> str:
    for mark, name in (*_MARKS, (codecs.BOM_UTF8, "UTF-8-sig")):
        if head.startswith(mark):
            return name
    # Without a mark, UTF-16 shows as a zero byte beside each ASCII character.
    zeros = tuple(at for at, byte in enumerate(head[:4]) if not byte)
    return "UTF-16-LE" if zeros == (1, 3) else "UTF-16-BE" if zeros == (0, 2) else "UTF-8"


def blocks(path: Path) -> Iterator[tuple[int, str]]:
    with opened(path) as content:
        yield from Text(content)
