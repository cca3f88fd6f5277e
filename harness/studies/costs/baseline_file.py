"""Finding, reading and updating the baseline."""

import os
from importlib import resources
from pathlib import Path

from data.errors import InputError
from data.files import write_atomically
from harness.studies.costs import gate as cost_baseline
from harness.studies.costs.gate import Baseline
from reports.costs.record import CostRecord
from reports.records import RecordError

PACKAGED = resources.files(__package__) / "costs.json"


def read(path: Path | None) -> Baseline:
    """The baseline in this file, or the packaged one."""
    source = path or PACKAGED
    try:
        return cost_baseline.decode(source.read_bytes())
    except OSError as error:
        cause = error.strerror or str(error)
    except RecordError as error:
        cause = str(error)
    raise InputError(
        f"Cannot read the baseline {source}: {cause}. Name another with --baseline, or write "
        "a new file with --update."
    )


def destination(path: Path | None) -> Path:
    """Where an update goes. Ask before the work starts: it refuses what cannot be written."""
    if path is None:
        path = Path(str(PACKAGED))
        if not (path.parents[3] / "pyproject.toml").is_file():
            raise InputError(
                "The packaged baseline can be updated only in a checkout. Give --baseline FILE."
            )
    target = Path(os.path.realpath(path))
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    irregular = os.path.exists(target) and not target.is_file()
    if irregular or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write the baseline {path}. Give --baseline another file.")
    return path


def read_if_any(path: Path) -> Baseline:
    return read(path) if os.path.exists(path) else {}


def update(path: Path, record: CostRecord) -> bool:
    """Replace the rows that were run and keep the rest. A wrong output writes nothing."""
    if record.inexact:
        return False
    baseline = cost_baseline.merged(read_if_any(path), record.rows, record.machine.cpu)
    with write_atomically(path) as file:
        file.write(cost_baseline.encode(baseline))
    return True
