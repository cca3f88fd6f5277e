"""A log's column that says what each row is: a view, a purchase, or a dislike."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from data.columns import headings, scales
from data.inputs import Missing
from data.tables.table import Batch, Table
from data.tables.text import excerpt

_HEADING = re.compile(
    r"(?:user)?(?:event|action|behaviou?r|feedback|interaction|reaction|activity|sentiment|"
    r"opinion|verb|vote|thumb|swipe|signal)s?(?:type|name|kind|code|value)?"
)
_AGAINST = re.compile(
    r"dislike.*|un(?:like|fav|follow|subscribe|save|star|watch).*|(?:thumbs?|vote)?down(?:vote.*)?|"
    r"skip.*|hid(?:e|den)|hated?|block.*|remove.*|return.*|refund.*|cancel.*|dismiss.*|reject.*|"
    r"not?(?:interest|recommend|like|click).*|negative|drop.*|ignore.*|impression|trailer|hook|"
    r"teaser.*"
)
_FOR = re.compile(
    r"(?:like|love|view|click|play|watch|purchase|bookmark|share|save|favou?rite)(?:e?d)?|read|buy|"
    r"bought|pv|(?:addto)?cart|(?:thumbs?)?up(?:vote)?|positive"
)
_MOST_KINDS = 20


def columns(table: Table, roles: dict[str, int]) -> list[int]:
    """The spare columns of few values whose heading or words name events."""
    found = []
    for at in set(range(table.width)) - set(roles.values()):
        if len(kinds := set(table.sampled(at))) > _MOST_KINDS:
            continue
        heading = headings.plain(table.heading(at))
        words = {headings.plain(kind) for kind in kinds} - {""}
        flag = _AGAINST.fullmatch(heading) and len(words) <= 2
        if _HEADING.fullmatch(heading) or flag or are_named(table, at):
            found.append(at)
    return sorted(found)


def are_named(table: Table, at: int) -> bool:
    """Whether the column's words are those of events, such as like and skip."""
    words = set(map(headings.plain, set(table.sampled(at)))) - {""}
    known = sum(bool(_AGAINST.fullmatch(word) or _FOR.fullmatch(word)) for word in words)
    return known > 0 and 4 * known >= len(words)


def sift(table: Table, roles: dict[str, int], missing: Missing | None) -> None:
    """Make the table leave out the kinds of event that `--missing` names, and warn of a mixture."""
    if not (found := columns(table, roles)):
        return
    inner, codes = table.batches, scales.codes(missing)
    if "rating" in roles:  # A number among the codes is then about the counts.
        codes = frozenset(code for code in codes if isinstance(code, str))

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        tallies, any_kept = [Counter[str]() for _ in found], False
        for lines, read in inner([*wanted, *found]):
            kept, cells = np.ones(len(lines), bool), read[: len(wanted)]
            for tally, column in zip(tallies, map(list, read[len(wanted) :]), strict=True):
                tally.update(column)
                if left_out := {kind for kind in set(column) if scales.code(kind) in codes}:
                    kept &= [kind not in left_out for kind in column]
            if not kept.all():
                lines, cells = lines[kept], [list(compress(column, kept)) for column in cells]
            if len(lines):
                any_kept = True
                yield lines, cells
        if not any_kept:
            raise table.error(None, "--missing leaves out every row. Name fewer kinds of event.")
        for at, tally in zip(found, tallies, strict=True):
            _report(table, at, tally, codes, "rating" in roles)

    table.batches = batches


def _report(
    table: Table, at: int, tally: Counter[str], codes: frozenset[str | float], counted: bool
) -> None:
    kept = {kind: n for kind, n in tally.most_common() if scales.code(kind) not in codes}
    if left_out := tally.total() - sum(kept.values()):
        table.warn(f"left out {left_out:,} row(s) whose {table.named(at)} is in --missing.")
    flag = _AGAINST.fullmatch(headings.plain(table.heading(at)))
    against = [
        kind
        for kind in kept
        if _AGAINST.fullmatch(headings.plain(kind))
        or (kind.strip().lower() in ("1", "true", "yes") if flag else kind.strip() == "-1")
    ]
    if not against and (left_out or len(kept) == 1):
        return
    shown = ", ".join(f"{excerpt(kind)} ({n:,})" for kind, n in list(kept.items())[:6])
    example = [kind.strip() for kind in against or [kind for kind in kept if kind.strip()][-1:]]
    given = [kind.strip() for kind in tally if kind not in kept]
    remedy = f"name them, like --missing={shlex.quote(','.join(given + example))}"
    if counted and not all(isinstance(scales.code(kind), str) for kind in example):
        remedy = "remove their rows"
    table.warn(
        f"{table.named(at)} mixes kinds of event, and each row counts as a liking: {shown}. To "
        f"leave some out, {remedy}."
    )
