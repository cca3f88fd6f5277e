"""A folder of part files, as Spark, Dask, DuckDB and BigQuery write one table."""

import re
from pathlib import Path

from data.errors import InputError

_SERIAL = re.compile(r"[0-9a-f-]*[0-9][0-9a-f-]*")


def listed(folder: Path) -> list[Path]:
    """The parts, in order. Their names may differ only in numbers, so no other file is taken."""
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith(("_", "."))]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror or error}.") from None
    if any(path.is_dir() and "=" in path.name for path in found):
        raise InputError(
            f"{folder} is partitioned, so its folders' names hold a column. If it is Parquet, join "
            f"it with: pandas.read_parquet({str(folder)!r}).to_parquet('whole.parquet')"
        )
    if (folder / "_delta_log").is_dir():
        raise InputError(
            f"{folder} is a Delta table, whose parts include deleted rows. Export the table as "
            "Parquet or CSV."
        )
    patterns = {_SERIAL.sub("\0", path.name) for path in found}
    if len(patterns) != 1 or "\0" not in min(patterns) or not all(map(Path.is_file, found)):
        raise InputError(
            f"{folder} is a folder, and does not hold just the numbered parts of one table. Give "
            "the one file to read."
        )
    return sorted(found, key=lambda path: (len(path.name), path.name))
