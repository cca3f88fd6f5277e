"""Finding a title, as a person or another site writes it, in a catalogue."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from data.ratings import Catalogue
from data.tables.text import excerpt

_ARTICLES = "the|a|an|le|la|les|l'|el|los|las|il|lo|i|gli|der|die|das|den|det|de|het|un|une|o|os"
_TRAILING_ARTICLE = re.compile(rf"(.+?), ?({_ARTICLES})(:.*)?")
# Only these are dropped from the front: `Die Hard` is not `Hard`.
_LEADING_ARTICLE = re.compile(r"^(?:the|a|an) ")
_YEAR = re.compile(r"(.+)[(\[]([12][0-9]{3})(?:[-\u2013][0-9 ]{0,4})?[)\]]")
_BARE_YEAR = re.compile(r"(.+?),? ((?:19|20)[0-9]{2})")
_MOST_ALTERNATIVES = 4
"""Titles come from the Server, and each alternative costs the Client time and memory."""
_LAST_BRACKET = re.compile(r"(.+)[(\[](?:a\.?k\.?a\.? )?([^()\[\]]+)[)\]]")
_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "&": " and ", "\u2019": "'"}
    | dict.fromkeys(map(chr, range(0x300, 0x370)), "")
)
# The catalogue comes from the Server, and these patterns backtrack.
_LONGEST = 400


@dataclass(frozen=True)
class Match:
    """`item` is None if there is no single match, and then `remark` says why.

    With an item, a `remark` says that the match is not exact.
    """

    item: int | None
    remark: str = ""


class Titles:
    def __init__(self, catalogue: Catalogue) -> None:
        self._ids, self._titles = catalogue.item_ids, catalogue.titles
        self._years: list[int | None] = []
        self._exact: dict[str, set[int]] = defaultdict(set)
        self._loose: dict[str, set[int]] = defaultdict(set)
        for item, title in enumerate(self._titles):
            whole, year = _parted(title)
            self._years.append(year)
            for name in (whole, *_names(whole)):
                self._exact[_key(name)].add(item)
                self._loose[_loose_key(name)].add(item)
                if last := _TRAILING_ARTICLE.fullmatch(name):
                    self._loose[_key(last[1] + (last[3] or ""))].add(item)

    def find(self, title: str, year: int | None = None) -> Match:
        """A year, here or in the title, must be the item's own, if the item has one."""
        whole, written = _parted(title)
        if year and written and year != written:
            return Match(None, f"its title says {written}, and its year {year}")
        year = year or written
        main = list(_names(whole))[-1]
        tiers = [
            self._exact.get(_key(whole), set()),
            self._exact.get(_key(main), set()),
            self._loose.get(_loose_key(main), set()),
        ]
        for tier, items in enumerate(tiers):
            fitting = [item for item in items if year in (None, self._years[item])]
            fitting = sorted(fitting or (item for item in items if self._years[item] is None))
            if len(fitting) > 1 and year:
                fitting = [i for i in fitting if _parted(self._titles[i])[0] == whole] or fitting
            if len(fitting) > 1:
                ids = " or ".join(excerpt(self._ids[item]) for item in fitting[:3])
                remedy = f"{'Give' if year else 'Add the year, or give'} the item's id, {ids}"
                return Match(None, f"could be {self._listed(fitting)}. {remedy}")
            if fitting:
                sure = year == self._years[fitting[0]] if year else tier == 0
                return Match(fitting[0], "" if sure else self._listed(fitting))
        if others := sorted(set().union(*tiers)):
            return Match(None, f"the catalogue has only another year's: {self._listed(others)}")
        if year is None and (bare := _BARE_YEAR.fullmatch(whole)):
            return self.find(bare[1], int(bare[2]))
        return Match(None, "no such title in the catalogue")

    def agrees(self, item: int, title: str, year: int | None) -> bool:
        """Whether this title may be the item's, even if others share it."""
        whole, written = _parted(title)
        named = item in self._loose.get(_loose_key(list(_names(whole))[-1]), ())
        return named and (
            self._years[item] is None or (year or written) in (None, self._years[item])
        )

    def _listed(self, items: list[int]) -> str:
        more = f" or {len(items) - 3} more" if len(items) > 3 else ""
        return " or ".join(excerpt(self._titles[item]) for item in items[:3]) + more


def _parted(title: str) -> tuple[str, int | None]:
    """The title without case or accents, and its year."""
    text = unicodedata.normalize("NFKD", title[:_LONGEST])[:_LONGEST].casefold()
    text = " ".join(text.translate(_LETTERS).split())
    dated = _YEAR.fullmatch(text)
    return (dated[1].strip(), int(dated[2])) if dated else (text, None)


def _names(whole: str) -> Iterator[str]:
    """The alternative titles in brackets, and last the main one."""
    for _ in range(_MOST_ALTERNATIVES):
        if not (parts := _LAST_BRACKET.fullmatch(whole)):
            break
        whole = parts[1].strip()
        yield parts[2].strip()
    yield whole


def _in_spoken_order(name: str) -> str:
    last = _TRAILING_ARTICLE.fullmatch(name)
    return f"{last[2]} {last[1]}{last[3] or ''}" if last else name


def _key(name: str) -> str:
    spoken = _in_spoken_order(name)
    # Marks stay, since in many scripts they are the vowels.
    return "".join(c for c in spoken if unicodedata.category(c)[0] in "LMN") or name


def _loose_key(name: str) -> str:
    return _key(_LEADING_ARTICLE.sub("", _in_spoken_order(name)))
