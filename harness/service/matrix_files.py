"""The arrays and item ids that `import` takes: in memory, or in NumPy's, SciPy's or text files."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from data.errors import InputError
from data.tables import cells

_FACTOR_NAMES = ("item_factors", "qi")
"""What `implicit` and Surprise call them."""


def numbers(given: Any, flag: str, dimensions: int) -> Any:
    """A finite array of floats, or a sparse matrix of them. `flag` names it in messages."""
    if isinstance(given, str | os.PathLike):
        given = _read(given, flag, float, dimensions)
    if sparse := scipy.sparse.issparse(given):
        given = scipy.sparse.csr_array(given)
    try:
        array = given if sparse else np.asarray(given)
        if array.dtype.kind not in "biuf":
            raise ValueError
    except ValueError:
        raise InputError(f"{flag} must hold real numbers, in rows of one length.") from None
    if array.ndim != dimensions or 0 in array.shape:
        raise InputError(
            f"{flag} must have {dimensions} dimensions, and has the shape {array.shape}."
        )
    if not np.isfinite(array.data if sparse else array).all():
        raise InputError(f"{flag} holds NaN or infinity.")
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float32)


def item_ids(given: Any) -> tuple[str, ...]:
    """In the order of the rows, and spelled as the ids in a file of ratings are read."""
    if isinstance(given, str | os.PathLike):
        given = _read(given, "--items", str, 1)
    if np.ndim(given := list(given) if hasattr(given, "__iter__") else given) != 1:
        raise InputError("--items must be a list with one id for each row.")
    ids: dict[str, int] = {}
    for row, cell in enumerate(given, 1):
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        try:
            item = cells.identifier(text)
        except ValueError as error:
            raise InputError(f"--items: the id {text[:40]!r}, in row {row}, {error}.") from None
        if ids.setdefault(item, row) != row:
            raise InputError(f"--items has the id {item[:40]!r} in rows {ids[item]} and {row}.")
    return tuple(ids)


def _read(name: str | os.PathLike[str], flag: str, cell: type, dimensions: int) -> Any:
    path = Path(os.path.expanduser(name))
    try:
        with open(path, "rb") as file:
            head = file.read(6)
        if head == b"\x93NUMPY":
            return np.load(path)
        if head.startswith(b"PK"):
            return _archived(path, flag)
        text = path.read_text("utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        lines = [line for line in text.splitlines() if line.strip()]
        if cell is str:
            return [line.strip().strip('"') for line in lines]
        # With semicolons between the cells, a comma may be a decimal one.
        if any(";" in line for line in lines[:1]):
            lines = [line.replace(",", ".").replace(";", " ") for line in lines]
        with warnings.catch_warnings(action="error"):
            rows = [line.replace(",", " ") if "\t" not in line else line for line in lines]
            table = np.loadtxt(rows, ndmin=2, comments=None)
        first = table[:, 0]
        if (
            table.shape[1] > 1
            and len(first) > 2
            and not (first % 1).any()
            and (np.diff(first) > 0).all()
        ):
            raise InputError(f"The first column of {path} looks like ids. Move those to --items.")
        return table[:, 0] if dimensions == table.shape[1] == 1 else table
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this machine.") from None
    # Bad bytes surface from zipfile, its codecs and NumPy's parsers as a dozen types.
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {flag}: {str(error).split(';')[0].rstrip('.')}. Save it with "
            "numpy.save or scipy.sparse.save_npz, with no pickles, or as text with no header."
        ) from None


def _archived(path: Path, flag: str) -> Any:
    with np.load(path) as arrays:
        if "format" in arrays and "shape" in arrays:
            matrix = scipy.sparse.load_npz(path).tocsr()
            matrix.check_format(full_check=True)
            return matrix
        known = [name for name in _FACTOR_NAMES if name in arrays and flag == "--factors"]
        if len(names := known or arrays.files) != 1:
            raise InputError(
                f"{path} holds {len(names)} arrays: {', '.join(names[:10])}. Save the one for "
                f"{flag} by itself, with numpy.save."
            )
        return arrays[names[0]]
