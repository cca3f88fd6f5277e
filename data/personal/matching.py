"""Finding a title, as a person or another site writes it, in a catalogue."""

import hashlib
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_ASCII_SIGNS = bytes(c for c in range(128) if not chr(c).isalnum())

type Hashes = NDArray[np.int64]


@dataclass(frozen=True)
class Match:
    """`item` is None if there is no single match, and then `remark` says why.

    With an item, a `remark` says that the match is not exact.
    """

    item: int | None
    remark: str = ""


class Name:
    """A title as she wrote it, made ready to be looked up in any catalogue."""

    def __init__(self, title: str) -> None:
        self.whole, self.year = _parted(title)
        main = list(_names(self.whole))[-1]
        self.exact, self.main, self.loose = _key(self.whole), _key(main), _loose_key(main)
        bare = _BARE_YEAR.fullmatch(self.whole)
        self.dated = (bare[1], int(bare[2])) if bare else None
        """The title and the year, if its last word may be a year."""

    @cached_property
    def undated(self) -> Name:
        assert self.dated, "its last word is no year"
        return Name(self.dated[0])

    @property
    def keys(self) -> set[str]:
        """`Titles.find` and `Titles.agrees` find nothing unless a title has one of these."""
        shorter = [self.undated] if self.dated else []
        return {key for name in (self, *shorter) for key in (name.exact, name.main, name.loose)}


class Tables(NamedTuple):
    """All that `Titles` works out from a catalogue, as arrays that can be kept in a file."""

    years: NDArray[np.int16]
    """0 for an item that has none."""
    exact: Hashes
    """The hashes of keys in order and, in a second row, the item of each."""
    loose: Hashes
    ids: Hashes


def rules_version() -> str:
    """It changes whenever a catalogue's `Tables` could."""
    return hashlib.sha256(Path(__file__).read_bytes()).hexdigest() + unicodedata.unidata_version


def hashed(keys: Iterable[str]) -> Hashes:
    return np.frombuffer(b"".join(map(_hash, keys)), "<i8")


class Titles:
    def __init__(self, catalogue: Catalogue, tables: Tables | None = None) -> None:
        self._ids, self._titles = catalogue.item_ids, catalogue.titles
        self.tables = tables or _tables(catalogue)

    def has(self, hashes: Hashes) -> NDArray[np.bool_]:
        """Whether each of these keys is some title's, or an id."""
        exact, loose, ids = (
            table[0].take(table[0].searchsorted(hashes), mode="clip") == hashes
            for table in (self.tables.exact, self.tables.loose, self.tables.ids)
        )
        return np.asarray(exact | loose | ids)

    def with_id(self, item_id: str) -> int | None:
        return next((i for i in _items(self.tables.ids, item_id) if self._ids[i] == item_id), None)

    @property
    def repeats_an_id(self) -> bool:
        hashes, items = self.tables.ids
        alike = np.flatnonzero(hashes[1:] == hashes[:-1])
        suspects = np.union1d(items[alike], items[alike + 1])
        return len({self._ids[item] for item in suspects}) < len(suspects)

    def find(self, name: Name, year: int | None = None) -> Match:
        """A year, here or in the title, must be the item's own, if the item has one."""
        if year and name.year and year != name.year:
            return Match(None, f"its title says {name.year}, and its year {year}")
        year = year or name.year
        tiers = [
            _items(self.tables.exact, name.exact),
            _items(self.tables.exact, name.main),
            _items(self.tables.loose, name.loose),
        ]
        for tier, items in enumerate(tiers):
            fitting = [item for item in items if year in (None, self._year(item))]
            fitting = sorted(fitting or (item for item in items if self._year(item) is None))
            if len(fitting) > 1 and year:
                fitting = [
                    i for i in fitting if _parted(self._titles[i])[0] == name.whole
                ] or fitting
            if len(fitting) > 1:
                ids = " or ".join(excerpt(self._ids[item]) for item in fitting[:3])
                remedy = f"{'Give' if year else 'Add the year, or give'} the item's id, {ids}"
                return Match(None, f"could be {self._listed(fitting)}. {remedy}")
            if fitting:
                sure = year == self._year(fitting[0]) if year else tier == 0
                return Match(fitting[0], "" if sure else self._listed(fitting))
        if others := sorted(set().union(*tiers)):
            return Match(None, f"the catalogue has only another year's: {self._listed(others)}")
        if year is None and name.dated:
            return self.find(name.undated, name.dated[1])
        return Match(None, "no such title in the catalogue")

    def agrees(self, item: int, name: Name, year: int | None) -> bool:
        """Whether this title may be the item's, even if others share it."""
        return item in _items(self.tables.loose, name.loose) and (
            self._year(item) is None or (year or name.year) in (None, self._year(item))
        )

    def _year(self, item: int) -> int | None:
        return int(self.tables.years[item]) or None

    def _listed(self, items: list[int]) -> str:
        more = f" or {len(items) - 3} more" if len(items) > 3 else ""
        return " or ".join(excerpt(self._titles[item]) for item in items[:3]) + more


def _tables(catalogue: Catalogue) -> Tables:
    years, exact, loose = array("h"), bytearray(), bytearray()
    for item, title in enumerate(catalogue.titles):
        (whole, year), suffix = _parted(title), item.to_bytes(8, "little")
        years.append(year or 0)
        for name in {whole, *_names(whole)}:
            spoken = _in_spoken_order(name)
            entry = _hash(_letters(spoken) or name) + suffix
            exact += entry
            plain = spoken == name and not name.startswith(("the ", "a ", "an "))
            loose += entry if plain else _hash(_loose_key(name)) + suffix
            if spoken != name and (last := _TRAILING_ARTICLE.fullmatch(name)):
                loose += _hash(_key(last[1] + (last[3] or ""))) + suffix
    pairs = [np.frombuffer(entries, "<i8").reshape(-1, 2) for entries in (exact, loose)]
    pairs.append(np.column_stack([hashed(catalogue.item_ids), np.arange(len(catalogue))]))
    return Tables(np.array(years, np.int16), *(p[p[:, 0].argsort()].T.copy() for p in pairs))


def _hash(key: str) -> bytes:
    return hashlib.blake2b(key.encode(errors="surrogatepass"), digest_size=8).digest()


def _items(table: Hashes, key: str) -> set[int]:
    wanted = int.from_bytes(_hash(key), "little", signed=True)
    first, last = table[0].searchsorted(wanted), table[0].searchsorted(wanted, "right")
    return set(table[1, first:last].tolist())


def _parted(title: str) -> tuple[str, int | None]:
    """The title without case or accents, and its year."""
    text = unicodedata.normalize("NFKD", title[:_LONGEST])[:_LONGEST].casefold()
    text = " ".join(
        (text.replace("&", " and ") if text.isascii() else text.translate(_LETTERS)).split()
    )
    dated = text.endswith((")", "]")) and _YEAR.fullmatch(text)
    return (dated[1].strip(), int(dated[2])) if dated else (text, None)


def _names(whole: str) -> Iterator[str]:
    """The alternative titles in brackets, and last the main one."""
    for _ in range(_MOST_ALTERNATIVES):
        if not whole.endswith((")", "]")) or not (parts := _LAST_BRACKET.fullmatch(whole)):
            break
        whole = parts[1].strip()
        yield parts[2].strip()
    yield whole


def _in_spoken_order(name: str) -> str:
    last = "," in name and _TRAILING_ARTICLE.fullmatch(name)
    return f"{last[2]} {last[1]}{last[3] or ''}" if last else name


def _key(name: str) -> str:
    return _letters(_in_spoken_order(name)) or name


def _letters(text: str) -> str:
    if text.isascii():
        return text.encode().translate(None, _ASCII_SIGNS).decode()
    # Marks stay, since in many scripts they are the vowels.
    return "".join(c for c in text if unicodedata.category(c)[0] in "LMN")


def _loose_key(name: str) -> str:
    return _key(_LEADING_ARTICLE.sub("", _in_spoken_order(name)))
