"""A long column of ids, held as eight bytes a row, and then put in a fixed order."""

from collections import defaultdict
from itertools import count

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.ratings import Indices
from data.tables import cells
from data.tables.delimited import Cells, Packed, unpacked
from data.tables.table import Table
from data.tables.text import excerpt


class IdColumn:
    """Packed cells are their own keys, and others are numbered from -1 down."""

    def __init__(self, table: Table, role: str) -> None:
        self._table, self._role = table, role
        self._long: dict[str, int] = defaultdict(count(-1, -1).__next__)
        self._parts: list[Indices] = []

    def add(self, column: Cells) -> None:
        if isinstance(column, Packed):
            self._parts.append(column.keys)
        else:
            keys = map(self._long.__getitem__, column)
            self._parts.append(np.fromiter(keys, np.int64, len(column)))

    def is_blank(self, rows: Indices) -> NDArray[np.bool_]:
        codes, texts = self._distinct(np.concatenate(self._parts)[rows])
        blank: NDArray[np.bool_] = np.array([not text.strip() for text in texts], bool)[codes]
        return blank

    def settle(self, kept: Indices, lines: Indices) -> tuple[tuple[str, ...], Indices]:
        """The ids of the kept rows, whose lines are given, and each row's place among them."""
        keys = np.concatenate(self._parts)[kept]
        self._parts.clear()
        codes, texts = self._distinct(keys)

        def fault(code: int, cause: str) -> InputError:
            return self._table.error(
                int(lines[(codes == code).argmax()]),
                f"the {self._role} id {excerpt(texts[code])} {cause}. Correct it"
                + (", or choose another column with --columns." if self._table.width > 3 else "."),
            )

        # If every id ends so, they were written to three decimal places.
        if all(text.endswith((".000", ",000")) for text in texts):
            texts = [text[:-4] for text in texts]
        names = []
        for code, text in enumerate(texts):
            try:
                names.append(cells.identifier(text))
            except ValueError as error:
                raise fault(code, str(error)) from None
        odd = [code for code, name in enumerate(names) if not name.isdigit()]
        if 0 < len(odd) < len(names) and all(cells.GROUPED.fullmatch(names[at]) for at in odd):
            raise fault(odd[0], "seems to hold a thousands separator, unlike the plain numbers")
        ordered = sorted(set(names), key=cells.id_order)
        position = {name: at for at, name in enumerate(ordered)}
        return tuple(ordered), np.array([position[name] for name in names], np.int64)[codes]

    def _distinct(self, keys: Indices) -> tuple[Indices, list[str]]:
        import pandas as pd

        codes, distinct = pd.factorize(keys)
        long = list(self._long)
        return codes.astype(np.int64, copy=False), [
            long[~key] if key < 0 else unpacked(key) for key in distinct.tolist()
        ]
