"""JSON and JSON Lines as rows of text. A list of records is read one record at a time."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from data.columns.headings import role_of
from data.errors import InputError
from data.tables.cells import as_list
from data.tables.delimited import Record
from data.tables.text import damaged, excerpt

_REMARK = r"(?://|#|```).*\n"
OPENING = re.compile(
    rf"(?:\s|{_REMARK})*+"
    r"""(?:\{\s*["'}]|\[\s*(?:\{|\]\s*$|\[\s*["0-9-]|["0-9-].*\]\s*\n\s*\[["0-9 -]"""
    r"""|(?:"[^"\n]*"|-?[0-9][0-9.e-]*|null|NaN)\s*,))"""
)
SEVERAL = "\n(several values)"
"""Stands for nested values in a cell. No id or number has a line break."""
_LONGEST_VALUE = 8_000_000
"""Parsed, a value can take 30 times the room of its text."""
_NAMING_RECORDS, _MOST_FIELDS, _DEPTH = 1000, 2000, 3
_GAP = re.compile(rf"(?:[\s,]+|{_REMARK})*+")


def table(
    path: Path, pieces: Iterator[tuple[int, str]], what: str
) -> tuple[list[str] | None, Iterator[Record]]:
    """The fields' names, if the records have any, and the records numbered from 1."""
    values = _values(path, chain(pieces, [(0, "\n")]))
    head = list(islice(values, 2))
    if len(head) == 1 and _is_plain_list(head[0]):
        head = [[value] for value in head[0]]
    lone = len(head) == 1 and isinstance(head[0], dict)
    values = map(_flat, _unfolded(path, head[0], what) if lone else chain(head, values))
    head = list(islice(values, _NAMING_RECORDS))
    names = None
    if head and isinstance(head[0], dict):
        fields = (name for each in head if isinstance(each, dict) for name in each)
        names = list(dict.fromkeys(fields))[:_MOST_FIELDS]

    def rows() -> Iterator[Record]:
        for at, value in enumerate(chain(head, values), 1):
            if not value or not isinstance(value, list if names is None else dict):
                raise InputError(f"{path}, record {at}: it is empty, or unlike the first record.")
            yield at, value if isinstance(value, list) else [value.get(n, "") for n in names or ()]

    return names and list(map(_text, names)), rows()


def _values(path: Path, pieces: Iterator[tuple[int, str]]) -> Iterator[Any]:
    """The members of the outer list, or else each value in turn."""
    # Numbers stay as they are written, so that a long id keeps its digits.
    decoder = json.JSONDecoder(
        parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object
    )
    text, at, line = "", 0, 1
    listed: bool | None = None

    def read_on() -> bool:
        nonlocal text, at, line
        if (piece := next(pieces, None)) is not None:
            line, text, at = line + text.count("\n", 0, at), text[at:] + piece[1], 0
        return piece is not None

    def fault(place: int, cause: str) -> InputError:
        return damaged(path, line + text.count("\n", 0, place), cause)

    while True:
        gap = _GAP.match(text, at)
        at = gap.end() if gap else at
        if at == len(text):
            if read_on():
                continue
            if listed:
                raise fault(at, "the list is not closed, so the file may be cut short")
            return
        if listed is None:
            listed = bool(re.match(r"\[\s*[\[{\]]", text[at:]))
            at += listed
            continue
        if listed and text[at] == "]":
            listed, at = None, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            if len(text) - at <= _LONGEST_VALUE and read_on():
                continue
            cut_off = error.pos > len(text) - 10 or error.msg.startswith("Unterminated")
            if cut_off and len(text) - at > _LONGEST_VALUE:
                raise InputError(
                    f"{path} holds one JSON value of over {_LONGEST_VALUE:,} characters. Save it "
                    "as a list of records, or as JSON Lines."
                ) from None
            raise fault(error.pos, f"this is not JSON ({error.msg})") from None
        except RecursionError:
            raise fault(at, "the JSON is nested too deeply") from None
        except ValueError as error:
            raise fault(at, str(error)) from None
        yield value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        names = sorted(name for name, _ in pairs)
        twice = next(name for at, name in enumerate(names) if name == names[at + 1])
        raise ValueError(f"an object has the key {excerpt(twice)} twice")
    return found


def _unfolded(path: Path, whole: dict[str, Any], what: str) -> Iterable[Any]:
    """The records in a file that is one object: pandas' layouts, a wrapped list, or a mapping."""
    parts = list(whole.values())
    named = any(map(role_of, whole))
    if isinstance(whole.get("columns"), list) and isinstance(whole.get("data"), list):
        return chain([whole["columns"]], whole["data"])
    lists = [k for k, v in whole.items() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if lists := [name for name in lists if name.casefold() == what] or lists:
        if len(lists) > 1:
            names = " and ".join(map(excerpt, lists[:2]))
            raise InputError(f"{path} holds several lists, such as {names}. Save one by itself.")
        return list(whole[lists[0]])
    if parts and all(isinstance(part, list) for part in parts):
        if not named and all(map(_is_plain_list, parts)):
            return map(list, whole.items())
        if not named or len(set(map(len, parts))) > 1:
            raise InputError(f"{path} holds lists that are not a table's named columns.")
        return (dict(zip(whole, row, strict=True)) for row in zip(*parts, strict=True))
    if parts and all(isinstance(part, dict) for part in parts):
        if sum(role_of(name) is not None for name in whole) >= 2:
            keys = dict.fromkeys(chain.from_iterable(parts))
            return ({name: column.get(key) for name, column in whole.items()} for key in keys)
        if sum(role_of(name) is not None for name in parts[0]) >= 2:
            return parts
        return ([one, other, cell] for one, row in whole.items() for other, cell in row.items())
    return [whole] if named else map(list, whole.items())


def _flat(record: Any) -> dict[str, str] | list[str] | None:
    """Only the record's text is kept, since its nested lists may be huge."""
    if isinstance(record, dict):
        return {name: _text(value) for name, value in islice(_fields(record), _MOST_FIELDS)}
    return list(map(_text, record)) if isinstance(record, list) else None


def _fields(record: dict[str, Any], depth: int = 1, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`{"movie": {"title": ...}}` has the field `movie.title`."""
    for name, value in record.items():
        if isinstance(value, dict) and depth < _DEPTH:
            yield from _fields(value, depth + 1, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _is_plain_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, list | dict) for each in value)


def _text(value: Any) -> str:
    if isinstance(value, str):
        # An escape can spell half of a surrogate pair, which no file or terminal takes.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if isinstance(value, list | dict):
        return as_list(map(_text, value)) if _is_plain_list(value) else SEVERAL
    return "" if value is None else str(value)
