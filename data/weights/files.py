"""Which reader takes a file of `import`: NumPy's and SciPy's formats, or else the table reader."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from data.errors import InputError
from data.tables import limits, npz
from data.tables.binary import as_text

_NAMES = {
    "--factors": r"qi|(?:item|movie|product)s?_?(?:factor|embedding|vector|feature|emb)s?",
    "--biases": r"b_?i|(?:(?:item|movie|product)s?_?)?bias(?:es)?",
    "--items": r"(?:raw_?)?(?:item|movie|product)_?ids?|items|i?ids",
}
"""What the libraries call each array in an `.npz`."""
_SAVE = "numpy.save('array.npy', {})"
_FOREIGN = {
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", "pandas.read_pickle(FILE)"),
    rb"PK.{28}[^\0]*data\.pkl": ("PyTorch's", "torch.load(FILE)[NAME].detach().numpy()"),
    rb"\x89HDF": ("HDF5", "h5py.File(FILE)[NAME]"),
    rb"MATLAB 5": ("MATLAB's", "scipy.io.loadmat(FILE)[NAME]"),
    rb'..\0{6}\{"': ("safetensors", "safetensors.numpy.load_file(FILE)[NAME]"),
    rb"%%MatrixMarket": (
        "Matrix Market",
        "scipy.sparse.coo_array(scipy.io.mmread(FILE, spmatrix=False)).toarray()",
    ),
    rb"ARROW1": ("Arrow (Feather)", "pandas.read_feather(FILE)"),
    rb"[0-9]+ [0-9]+\n[^\n]*?[\0-\x08]": (
        "word2vec's binary format",
        "gensim.models.KeyedVectors.load_word2vec_format(FILE, binary=True).vectors",
    ),
}


@dataclass
class Weights:
    """An array, dense or sparse, and what its file holds beside it."""

    values: Any
    labels: dict[str, list[str]] = field(default_factory=dict)
    """Whatever may name its rows, each by what a message calls it."""
    index: list[str] = field(default_factory=list)
    """A frame's, which names the rows only if it holds the very ids."""
    column_labels: list[str] | None = None
    may_have_header: bool = False
    """Its first row is a bare 0, which is also what pandas heads one column with."""
    biases: tuple[str, Any] | None = None
    notes: list[str] = field(default_factory=list)


def located(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the array's name if it is given as `FILE.npz:NAME`."""
    text = os.path.expanduser(given)
    named = not os.path.exists(text) and re.fullmatch(r"(.*\.npz):(.+)", text)
    return (Path(named[1]), named[2]) if named else (Path(text), None)


def binary(given: str | os.PathLike[str], flag: str) -> Weights | None:
    """The array of an `.npy` or `.npz` file, or None if the file may be a table."""
    path, name = located(given)
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as file:
            head, limit = file.read(400), limits.for_size(path.stat().st_size)
            for mark, (what, line) in _FOREIGN.items():
                if re.match(mark, head, re.S):
                    line = _SAVE.format(line.replace("FILE", repr(str(path))))
                    raise InputError(f"{path} is {what}. Convert it with: {line}")
            file.seek(0)
            if head.startswith(b"\x93NUMPY"):
                return Weights(np.load(file))
            if head.startswith(b"PK") and (arrays := npz.Archive(file, limit)):
                return _archived(path, arrays, flag, name)
    except npz.TooLarge:
        raise InputError(
            f"{path} unpacks to more than {limit:,} bytes. If you trust it, save it uncompressed."
        ) from None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this machine.") from None
    # Bad bytes surface from NumPy's parsers as a dozen types.
    except Exception as error:
        cause = str(error).split(";")[0].rstrip(".")
        advice = "Save it again with numpy.save or scipy.sparse.save_npz"
        if "pickle" in cause:
            kind = "str" if flag == "--items" else "float"
            advice = f"Save it with no pickles: {_SAVE.format(f'numpy.array(array, {kind})')}"
        raise InputError(f"Cannot read {path} as {flag}: {cause}. {advice}") from None
    return None


def _archived(path: Path, arrays: npz.Archive, flag: str, name: str | None) -> Weights:
    if arrays.is_sparse and name is None:
        return Weights(arrays.sparse())
    shapes = {each: arrays.header(each) for each in arrays}

    def named(flag: str) -> list[str]:
        return [each for each in arrays if re.fullmatch(_NAMES.get(flag, ""), each.lower())]

    choices = [name] if name else named(flag) or [each for each in arrays if shapes[each][0]]
    if len(choices) != 1 or choices[0] not in arrays:
        raise InputError(
            f"{path} holds {len(arrays)} arrays: {', '.join(list(arrays)[:10])}. Name the one "
            f"to read, like {flag} {path}:{next(iter(arrays))}"
        )
    found = Weights(arrays[choices[0]])
    if flag not in ("--factors", "--matrix"):
        return found
    rows = found.values.shape[:1]
    for each, (shape, dtype) in shapes.items():
        if each == choices[0] or shape not in (rows, (*rows, 1)) or dtype.hasobject:
            continue
        if each in named("--items"):
            found.labels[f"{each!r} in {path.name}"] = list(map(as_text, arrays[each].ravel()))
        elif named("--biases") == [each]:
            found.biases = f"{each!r} in {path.name}", arrays[each]
        elif dtype.kind == "f":
            found.notes.append(
                f"{path.name}: {each!r} has a number for each item, and is not read. If those are "
                f"biases, give --biases {path}:{each}"
            )
    return found
