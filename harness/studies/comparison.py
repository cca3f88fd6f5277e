"""Reading stored records, and gathering them into one comparison."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from data.errors import InputError
from harness.metering import machine
from reports.comparison.checks import checks
from reports.comparison.record import Comparable, ComparisonRecord, Source
from reports.comparison.rows import rows, unpacked
from reports.records import RecordError, from_json

_KINDS: dict[str, type[Comparable]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Comparable)
}
_WANTED = f"Give a file that --json wrote, from one of: {', '.join(_KINDS)}."


def study(files: Sequence[str]) -> tuple[ComparisonRecord, list[Source]]:
    """The comparison, and the records in it, with each sweep's jobs unpacked."""
    names = _short_names(files)
    sources = unpacked(Source(name, read(file)) for name, file in zip(names, files, strict=True))
    found = rows(sources)
    record = ComparisonRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        sources=tuple(dict.fromkeys(names)),
        rows=tuple(found),
        checks=tuple(checks(found, sources)),
    )
    return record, sources


def read(file: str) -> Comparable:
    try:
        # `json` takes UTF-16 and a byte order mark too, which some shells write.
        content = json.loads(Path(os.path.expanduser(file)).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not JSON: {error}. {_WANTED}") from None
    kind = content.get("kind") if isinstance(content, dict) else None
    if not isinstance(kind, str):
        raise InputError(f"{file} is not a record. {_WANTED}")
    if kind not in _KINDS:
        raise InputError(f"{file} is a record of {kind}, which cannot be compared. {_WANTED}")
    try:
        return from_json(json.dumps(content).encode(), _KINDS[kind])
    except RecordError as error:
        raise InputError(f"Cannot use {file}. {error}") from None


def _short_names(files: Sequence[str]) -> list[str]:
    """Without the folder that they share: a page is passed on, and should name no home folder."""
    paths = [Path(os.path.abspath(os.path.expanduser(file))) for file in files]
    shared = os.path.commonpath([path.parent for path in paths])
    # A name need not be valid UTF-8, and JSON must be.
    return [os.fsencode(path.relative_to(shared)).decode(errors="replace") for path in paths]
