"""The hardware and library versions that every record carries."""

import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil

from parties.process.resources import available_cores
from reports.records import Machine


def describe() -> Machine:
    return Machine(
        system=platform.system(),
        architecture=platform.machine(),
        cpu=_cpu(),
        cores=available_cores(),
        ram_bytes=psutil.virtual_memory().total,
    )


def _cpu() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.M):
            return " ".join(found[1].split())
    return platform.processor() or platform.machine()


def versions() -> dict[str, str]:
    """Of Python, this package and each library that it always depends on."""
    found = {"python": platform.python_version()}
    with suppress(metadata.PackageNotFoundError):
        required = [line for line in metadata.requires("cryptorec") or () if "extra ==" not in line]
        for name in ["cryptorec", *(re.split(r"[^\w.-]", line)[0] for line in required)]:
            with suppress(metadata.PackageNotFoundError):
                found[name] = metadata.version(name)
    return found
