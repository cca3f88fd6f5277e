"""Showing text that someone else wrote: titles, ids, file names, a peer's message."""

import unicodedata

from rich.text import Text

_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def _acts(character: str) -> bool:
    return (
        unicodedata.category(character) in {"Cc", "Cs", "Zl", "Zp"}
        or unicodedata.bidirectional(character) in _DIRECTION_CONTROLS
    )


def escaped(text: str) -> str:
    """One line, with each character that a terminal would act on spelled out."""
    return "".join(ascii(c)[1:-1] if _acts(c) else c for c in text)


def inert(text: str, style: str = "") -> Text:
    """Text that neither rich nor the terminal interprets."""
    return Text(escaped(text), style=style)
