"""Finished jobs, cached so that a killed sweep resumes."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from data import cache
from harness import source
from harness.studies.sweep.checks import READING, Data
from harness.studies.sweep.spec import Job
from protocols import registry
from protocols.plugins.protocol import PluginProtocol
from reports.records import SCHEMA
from reports.sweep.record import JobRecord

VERSION = 3


class FinishedJob(msgspec.Struct, frozen=True):
    worker: str | None
    host: str | None
    record: JobRecord


def paths(jobs: Sequence[Job], data: Sequence[Data]) -> list[Path]:
    """A job that is listed twice is measured twice. Where its ratings lie makes no difference."""
    versions = [VERSION, SCHEMA, source.digest()]
    seen: Counter[Path] = Counter()
    found = []
    for job, read in zip(jobs, data, strict=True):
        flags = {k: v for k, v in vars(job.arguments).items() if k not in (*READING, "execute")}
        path = cache.entry(
            "sweep", f"{job.command}.json", [versions, flags, read, _plugin_code(job)]
        )
        seen[path] += 1
        found.append(path.with_stem(f"{path.stem}-{seen[path]}"))
    return found


def _plugin_code(job: Job) -> list[str]:
    """So that an edited plug-in is run again."""
    given = getattr(job.arguments, "protocol", None)
    names = given if isinstance(given, list) else [given] if given else []
    named = (each for name in names for each in registry.named(name))
    return [each.source.digest() for each in named if isinstance(each, PluginProtocol)]
