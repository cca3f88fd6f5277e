"""A column of ratings: its numbers, its scale, and the rules for empty and repeated ones."""

import math
import re
from collections.abc import Iterable
from dataclasses import astuple

import numpy as np

from data.columns.exports import Export
from data.columns.headings import role_of
from data.errors import InputError
from data.inputs import Missing, ScaleLike
from data.ratings import Feedback, Floats, Indices, Scale
from data.tables.cells import is_empty, number
from data.tables.delimited import Cells, Packed
from data.tables.table import Table
from data.tables.text import excerpt

# A query rounds ratings to hundredths at the finest, so that is the step of continuous ones.
_STEPS = (1.0, 0.5, 0.25, 0.1, 0.01)
_LARGEST_INFERRED, _LARGEST = 1000, 1e6
_FEW = 100
_CODES = (9, 99, 999, 9999)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

Stated = tuple[float, float, float | None]
"""A scale as the user gives it, perhaps without its step."""


def stated(scale: ScaleLike | None) -> Stated | None:
    if scale is None:
        return None
    if isinstance(scale, str):
        words = re.split(r"\s*(?:,|:|\.\.|to|(?<=[0-9])-)\s*|\s+", scale.strip())
    else:
        words = [str(each) for each in (astuple(scale) if isinstance(scale, Scale) else scale)]
    found = [value for value in map(number, words) if value is not None]
    if len(found) == len(words) and len(found) in (2, 3):
        low, high, *step = found
        if -_LARGEST <= low < high <= _LARGEST and all(0 < each <= high - low for each in step):
            return low, high, step[0] if step else None
    raise InputError(
        f"--scale: {excerpt(str(scale))} is not a scale. Write LOW,HIGH or LOW,HIGH,STEP with the "
        "lower end first and within a million of zero, such as 1,10 or 0.5,5,0.5."
    )


def codes(missing: Missing | None) -> frozenset[str | float]:
    """The codes for no rating: numbers by value, and words in lower case."""
    if missing is None:
        return frozenset()
    if isinstance(missing, str):
        missing = missing.split(",")
    words = [str(each) for each in (missing if isinstance(missing, Iterable) else [missing])]
    return frozenset(map(code, words))


def code(cell: str) -> str | float:
    """A cell as `codes` holds it."""
    return cell.strip().casefold() if (value := number(cell)) is None else value


def spelled(scale: Scale) -> str:
    return f"{scale.low:g} to {scale.high:g}"


class RatingCells:
    """Turns a column's cells into numbers, batch by batch. An empty one is NaN.

    So is a code for no rating: one of `missing` or, if that is None, the `export`'s own.
    """

    def __init__(
        self,
        table: Table,
        scale: Stated | None,
        missing: Missing | None,
        export: Export | None,
        feedback: Feedback,
        fixed: bool = False,
    ) -> None:
        """The `feedback` is `fixed` if a model has set it, so that no flag can change it."""
        self._fixed = fixed
        self._table, self._scale, self._feedback = table, scale, feedback
        self._export = export if missing is None and export and export.unrated else None
        self._codes = codes(self._export.unrated if self._export else missing)
        self._coded = False
        self._doubts: dict[str, tuple[int, str]] = {}
        # A point is a decimal point between commas, and in a format that stores numbers.
        self._decimal = {"."} if table.delimiter in (",", None) else set()
        self._unmarked = False

    def parse(self, lines: Indices, cells: Cells) -> Floats:
        if isinstance(cells, Packed):
            keys, firsts, codes = np.unique(cells.keys, return_index=True, return_inverse=True)
            order = np.argsort(firsts)
            return self.parse(lines[firsts[order]], [*Packed(keys[order])])[order.argsort()[codes]]
        values = dict.fromkeys(cells, math.nan)
        for cell in values:
            if self._codes and code(cell) in self._codes:
                self._coded = True
                continue
            if (value := number(cell)) is None:
                if is_empty(cell):
                    continue
                if self._feedback == "clicks" and cell.strip().lower() in ("true", "false"):
                    values[cell] = float(cell.strip().lower() == "true")
                    continue
                raise self._table.error(
                    int(lines[cells.index(cell)]),
                    f"the {self._feedback[:-1]} {excerpt(cell)} is not a finite number. Correct it"
                    + _other_remedies(self._table, cell, any(map(number, values)), self._fixed),
                )
            values[cell] = value
            mark = "." if "." in cell else "," if "," in cell else ""
            if not mark:
                self._unmarked = True
            elif mark not in self._decimal and not _MAYBE_THOUSANDS.fullmatch(cell.strip()):
                self._decimal.add(mark)
            elif mark not in self._decimal and mark not in self._doubts:
                self._doubts[mark] = int(lines[cells.index(cell)]), cell.strip()
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def finish(self) -> None:
        """Refuse a `1,234` that neither the other cells nor the scale show to be a decimal."""
        if self._export and self._coded:
            site, code = self._export.site, self._export.unrated
            self._table.warn(f"{site} {code} means not rated, so it counts as an empty rating.")
        if self._feedback == "clicks":
            return
        if self._scale and max(-self._scale[0], self._scale[1]) < 1000:
            return
        for mark, (line, cell) in self._doubts.items():
            three_places = mark == "." and not self._unmarked and self._table.delimiter != ";"
            if mark not in self._decimal and not three_places:
                remedy = "give the scale, such as --scale 0,5"
                if self._feedback == "counts":
                    remedy = f"write it as {cell}0"
                raise self._table.error(
                    line,
                    f"the {self._feedback[:-1]} {cell} may be a decimal or {cell.replace(mark, '')}"
                    f". If it is a decimal, {remedy}. If not, remove the separators.",
                )


def _other_remedies(table: Table, cell: str, among_numbers: bool, fixed: bool) -> str:
    if role_of(cell):
        return ", or remove the row if it is a second header."
    if cell.strip().lower() in ("true", "false", "like", "dislike") and not (
        among_numbers or fixed
    ):
        return ", or, if it says whether she chose the item, give --feedback clicks."
    if among_numbers and cell.strip() in (".", "--", "\u2013", "\u2014", "*"):
        return f", or, if it means not rated, give --missing={cell.strip()!r}."
    if (
        among_numbers
        and "inf" not in cell.lower()
        and re.fullmatch(r"[^\W\d][^\W\d]*(?: [^\W\d]+)?", word := cell.strip())
    ):
        return f", or, if it means not rated, give --missing {word!r}."
    spare = table.width > 3 and not among_numbers
    return ", or choose another column with --columns." if spare else "."


def without_empty(
    table: Table, lines: Indices, values: Floats, remedy: str, blank: Indices | None = None
) -> Indices:
    """The rows that have a rating. Those that are `blank` altogether are not worth a warning."""
    empty = np.isnan(values)
    kept = np.flatnonzero(~empty)
    if empty.all():
        raise table.error(None, f"every rating is empty, or a code for not rated. {remedy}")
    if blank is not None:
        empty[blank] = False
    if empty.any():
        first = f"{table.unit} {lines[empty.argmax()]}"
        table.warn(f"left out {empty.sum():,} row(s) with an empty rating, the first on {first}.")
    return kept


def merge_repeats(
    table: Table, lines: Indices, keys: Indices, values: Floats, low: float, step: float
) -> tuple[Indices, Floats]:
    """Ascending, distinct keys. Ratings that share a key give their mean, to the nearest step."""
    order = np.argsort(keys)
    keys, values = keys[order], values[order]
    again = np.concatenate([[False], keys[1:] == keys[:-1]])
    if not again.any():
        return keys, values
    shared = np.flatnonzero(again | np.roll(again, -1))
    # Summing in order of value keeps the last bit the same whatever the order of the rows.
    given = values[shared][np.lexsort((values[shared], keys[shared]))]
    starts = np.flatnonzero(~again[shared])
    sizes = np.diff(starts, append=len(given))
    least, most = given[starts], given[starts + sizes - 1]
    mean = nearest(np.add.reduceat(given, starts) / sizes, low, step)
    values[shared[starts]] = np.clip(mean, least, most)
    one, other = np.sort(lines[order[shared[: sizes[0]]]])[:2]
    table.warn(
        f"merged {again.sum():,} repeated rating(s), as on {table.unit}s {one} and {other}. "
        "Repeats give their mean, to the nearest step."
    )
    return keys[~again], values[~again]


def refuse_repeats(table: Table, lines: Indices, keys: Indices) -> None:
    ordered = np.sort(keys)
    if len(again := ordered[1:][np.diff(ordered) == 0]):
        earlier, later = lines[keys == again[0]][:2].tolist()
        raise table.error(later, f"this pair is also on line {earlier}. Restore the original.")


def nearest(values: Floats, low: float, step: float) -> Floats:
    """Halves go up."""
    return np.round(low + step * np.floor((values - low) / step + 0.5 + 1e-9), 9) + 0.0


def settle(table: Table, lines: Indices, values: Floats, scale: Stated | None) -> Scale:
    """The scale that was stated, once the ratings fit it, or else the one that they show."""
    distinct = np.unique(values)
    if scale is None:
        _refuse_codes(table, lines, values, distinct)
        _refuse_strays(table, lines, values, distinct)
        _refuse_counts(table, lines, values)
        _note_oddities(table, values, distinct)
        return _inferred(distinct, len(values))
    low, high, step = scale
    off = (values < low) | (values > high)
    if step:
        off |= np.abs(nearest(values, low, step) - values) > 1e-6
    if off.any():
        steps = f" in steps of {step:g}" if step else ""
        raise table.error(
            int(lines[off.argmax()]),
            f"the rating {values[off.argmax()]:.12g} is off the scale, {low:g} to {high:g}{steps}. "
            f"Correct it, or give the file's own scale with --scale.{code_advice(values[off])}",
        )
    return Scale(low, high, step or _step(np.append(distinct, [low, high])))


def code_advice(off: Floats) -> str:
    """Only if one whole number is all that is off the scale can it be a code."""
    if np.ptp(off) or off[0] % 1:
        return ""
    return f" If it means not rated, give --missing {off[0]:.15g}."


def _step(values: Floats) -> float:
    fitting = (step for step in _STEPS if np.abs(nearest(values, 0, step) - values).max() < 1e-6)
    return next(fitting, _STEPS[-1])


def _inferred(distinct: Floats, count: int) -> Scale:
    step = _step(distinct)
    low, high = float(min(math.floor(distinct[0]), 1)), float(math.ceil(distinct[-1]))
    if step == 0.5 and distinct[0] > 0:
        low = 0.5
    # A few ratings may well miss the top of the scale.
    if count < _FEW and low >= 0 and 1 < high < 10:
        high = 5.0 if high <= 5 else 10.0
    return Scale(low if low < high else high - 1, high, step)


def _refuse_codes(table: Table, lines: Indices, values: Floats, distinct: Floats) -> None:
    """A survey has several codes, such as 98 and 99, or -1 and -2, beside a scale from 1."""
    within = (distinct >= 0) & (distinct <= 10)
    marks, others = distinct[within], distinct[~within]
    if len(marks) < 4 or not 2 <= len(others) <= 4 or (others % 1).any():
        return
    # A scale about zero has a 0, or is as long below as above, or is too thinly used to tell.
    if others[-1] < 0 and (marks[0] == 0 or -others[0] == marks[-1]):
        return
    if len(values) < 2 * len(distinct) or np.diff(marks).max() > 1 or marks[0] > 1:
        return
    if all(re.fullmatch(r"-[0-9]+|9+[6-9]|77+|88+", f"{code:.0f}") for code in others):
        listed = ",".join(f"{code:.0f}" for code in others)
        raise table.error(
            int(lines[np.isin(values, others).argmax()]),
            f"the ratings {listed} lie apart from all others. If they are codes for 'not rated', "
            f"give --missing={listed}. If they are ratings, confirm them with "
            f"--scale {distinct[0]:g},{distinct[-1]:g}.",
        )


def _refuse_strays(table: Table, lines: Indices, values: Floats, distinct: Floats) -> None:
    low, high = distinct[0], distinct[-1]
    if len(distinct) < 3:
        return
    many = len(distinct) > 3
    if (high > 10 and high - distinct[-2] > 2 * (distinct[-2] - low) and distinct[-2] <= 100) or (
        high == 9 and distinct[-2] == 5 and len(values) >= _FEW
    ):
        stray = high if many or high in _CODES else None
    elif (-low in (1, *_CODES) and distinct[1] >= 0 and high >= 4 and high != -low and many) or (
        low < -10 and distinct[1] - low > 2 * (high - distinct[1]) and (many or -low in _CODES)
    ):
        stray = low
    else:
        return
    if stray is not None:
        counts = " If these are counts, give --feedback counts." if _are_skewed(values) else ""
        raise table.error(
            int(lines[(values == stray).argmax()]),
            f"the rating {stray:.15g} lies apart from all others. If it is a code for 'not rated', "
            f"give --missing {stray:.15g}. If it is a rating, confirm it with "
            f"--scale {low:g},{high:g}.{counts * (abs(stray) not in _CODES)}",
        )


def _are_skewed(values: Floats) -> bool:
    """Most counts are small and a few are huge, while ratings fill their scale."""
    high = values.max()
    if values.min() < 0 or high <= 20:
        return False
    return bool(np.median(values[values > 0]) * (10 if high <= 100 else 4) <= high)


def _refuse_counts(table: Table, lines: Indices, values: Floats) -> None:
    at = np.abs(values).argmax()
    top, skewed = values[at], _are_skewed(values)
    if not skewed and abs(top) <= _LARGEST_INFERRED:
        return
    if abs(top) > 1e8 and not skewed:
        other = "Choose the rating's column with --columns. " if table.width > 3 else ""
        advice = f"a timestamp or an id. {other}If there are no ratings, give --feedback clicks."
    else:
        advice = "a count. For plays, hours or the like, give --feedback counts."
        if abs(top) <= _LARGEST_INFERRED or values.min() < 0:
            advice += " For ratings, confirm the range with --scale LOW,HIGH."
    raise table.error(int(lines[at]), f"{top:.15g} looks less like a rating than {advice}")


def _note_oddities(table: Table, values: Floats, distinct: Floats) -> None:
    if len(values) > 1 and (len(distinct) == 1 or distinct.tolist() == [0, 1]):
        held = " or ".join(f"{value:g}" for value in distinct)
        table.warn(f"every rating is {held}, so these look like clicks. See --feedback clicks.")
    elif distinct[0] == 0 and len(distinct) > 2:
        zeros, next_up = (int(np.count_nonzero(values == value)) for value in distinct[:2])
        most = 2 * zeros > len(values)
        # A matrix is often filled up with zeros.
        least = 1 if table.format.endswith("matrix") else max(10, 2 * next_up, len(values) / 50)
        if most or zeros >= least:
            table.warn(
                f"{'most' if most else 'many' if zeros >= 10 else 'some'} "
                f"ratings are 0 ({zeros:,} of {len(values):,}). If 0 "
                "means not rated, give --missing 0."
            )
    if len(distinct) > 4 and distinct[-2] == 5 and distinct[-1] in (8, 9):
        top = f"{distinct[-1]:g}"
        table.warn(
            f"no rating lies between 5 and {top}. If {top} means not rated, give --missing {top}."
        )
