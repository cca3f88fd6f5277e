"""Finished jobs, kept in the cache so that a killed sweep resumes."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from data.errors import InputError
from data.files import cache_dir, write_atomically
from harness.metering import machine
from harness.studies.sweep.checks import READING, Data
from harness.studies.sweep.spec import Job
from reports.records import SCHEMA
from reports.sweep.record import JobRecord

FORMAT_VERSION = 1


class Kept(msgspec.Struct, frozen=True):
    format_version: int
    worker: str | None
    host: str | None
    record: JobRecord


def paths(jobs: Sequence[Job], data: Sequence[Data]) -> list[Path]:
    """A job that is listed twice is measured twice. Where its ratings lie makes no difference."""
    version = machine.versions().get("cryptorec")
    seen: Counter[str] = Counter()
    found = []
    for job, read in zip(jobs, data, strict=True):
        flags = {k: v for k, v in vars(job.arguments).items() if k not in (*READING, "execute")}
        described = [version, SCHEMA, job.command, flags, read.digest]
        key = hashlib.sha256(json.dumps(described, sort_keys=True, default=repr).encode())
        seen[name := f"{job.command}-{key.hexdigest()[:32]}"] += 1
        found.append(cache_dir() / "sweep" / f"{name}-{seen[name]}.json")
    return found


def load(path: Path) -> Kept | None:
    """None unless the file is sound and in today's format."""
    try:
        kept = msgspec.json.decode(path.read_bytes(), type=Kept)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None
    return kept if kept.format_version == FORMAT_VERSION else None


def save(path: Path, worker: str | None, host: str | None, record: JobRecord) -> None:
    with write_atomically(path) as file:
        file.write(msgspec.json.encode(Kept(FORMAT_VERSION, worker, host, record)))


def forget(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot remove {path}: {error.strerror or error}.") from error
