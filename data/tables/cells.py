"""What one cell means, as a number, an id or a title."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,2})?")
_WHOLE_AS_DECIMAL = re.compile(r"(0|-?[1-9][0-9]*)[.,]0+")
_SCIENTIFIC = re.compile(r"[1-9](?:[.,]([0-9]+))?([eE])\+([0-9]{2})")
GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[.,'\s][0-9]{3})+")
"""A whole number with thousands separators, or else a decimal to three places."""
_EMPTY = {"", "-", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
_LONGEST_NUMBER = 64
_LIST = re.compile(r"\[(.*)\]|\{(?=[^,]*,|[0-9]*\})(.*)\}|c?\((?=[^,]*,)(.*)\)", re.S)
_BRACKET = re.compile(r"[][{}()]")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_QUOTED = r""""((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)'"""
_MEMBER = re.compile(rf"{_QUOTED}|([^,\s][^,]*)", re.S)
_SPACED_MEMBER = re.compile(rf"{_QUOTED}|(\S+)", re.S)
# East Asian keyboards type full-width digits.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)} | {0x2212: ord("-")}


def number(cell: str) -> float | None:
    """A finite number, with a decimal point or comma."""
    cell = cell.strip().translate(_NARROW)
    if len(cell) > _LONGEST_NUMBER or not _NUMBER.fullmatch(cell):
        return None
    # Adding zero turns -0.0 into 0.0, so that both hash to the same model.
    return float(cell.replace(",", ".")) + 0.0


def is_empty(cell: str) -> bool:
    """Whether a cell that should hold a number says there is none. Ids and titles never do."""
    return cell.strip().lower() in _EMPTY


def identifier(cell: str) -> str:
    """An id is text, but for a whole number that was written as a float: `12.0` is `12`.

    Raises ValueError, with the cause, if the cell cannot be an id.
    """
    cell = unicodedata.normalize("NFC", cell.strip())
    if not cell.isascii() and cell.isdigit():
        cell = cell.translate(_NARROW)
    if cell.isdigit():
        return cell
    # Goodreads writes an ISBN as a formula, so that a spreadsheet keeps its zeros.
    if formula := re.fullmatch(r'="(.*)"', cell):
        cell = formula[1]
    if not cell:
        raise ValueError("is empty")
    if "\n" in cell:
        raise ValueError("holds several lines or values")
    if (whole := _WHOLE_AS_DECIMAL.fullmatch(cell)) and not GROUPED.fullmatch(cell):
        return whole[1]
    if parts := _SCIENTIFIC.fullmatch(cell):
        value = Decimal(cell.replace(",", "."))
        # R writes exactly 100000 as 1e+05, while a spreadsheet's 1E+11 is rounded.
        if len(parts[1] or "") < int(parts[3]) and (parts[1] or parts[2] == "E"):
            raise ValueError("has lost digits to rounding, so the column must be saved as text")
        if value == int(value):
            return str(int(value))
    return cell


def members(cell: str) -> list[str] | None:
    """The members of a list in brackets, as JSON, Python, NumPy, R or PostgreSQL writes one."""
    if not (inside := _LIST.fullmatch(cell.strip())):
        return None
    body = _NUMPY_SCALAR.sub(r"\1", inside[1] or inside[2] or inside[3] or "")
    found = (_MEMBER if "," in body else _SPACED_MEMBER).findall(body)
    # Further brackets show a title, or nesting.
    if any(_BRACKET.search(bare) for _, _, bare in found):
        return None
    return [re.sub(r"\\(.)", r"\1", two or one) or bare.strip() for two, one, bare in found]


def as_list(texts: Iterable[str]) -> str:
    """The one cell of which `members` gives these texts."""
    escaped = (text.replace("\\", "\\\\").replace('"', '\\"') for text in texts)
    return "[" + ",".join(f'"{text}"' for text in escaped) + "]"


def id_order(name: str) -> tuple[bool, int, str, str]:
    """Whole numbers by value, and then the other ids as text."""
    if name.isascii() and name.isdigit():
        return False, len(digits := name.lstrip("0")), digits, name
    return True, 0, name, name


def title(cell: str) -> str:
    """Titles reach the terminal, where control characters would act."""
    return " ".join(
        re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", cell)).split()
    )


def year(cell: str) -> int | None:
    """Also that of a date, and the first of a span of years."""
    dated = re.fullmatch(
        r"\(?([0-9]{4})(?:\)|\s?[-/\u2013].*)|[0-9]{1,2}[-/.]\w+[-/.]([0-9]{4})", cell
    )
    value = number(dated[1] or dated[2] if dated else cell)
    return int(value) if value and value.is_integer() and 1000 <= value <= 2999 else None
