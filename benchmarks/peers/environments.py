"""Each peer's own virtual environment, made on first use and kept in the cache."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from data import cache

_INSTALL_S = 900


class Unavailable(Exception):
    """Why a peer cannot run here."""


def python_for(name: str, requirements: Sequence[str], versions: Sequence[str]) -> Path:
    """The interpreter of an environment with these packages, on the first version that is found."""
    folder = cache.entry("peers", name, [requirements, versions])
    python, ready = folder / "bin" / "python", folder / "installed"
    if not ready.exists():
        run("making its environment", [_interpreter(versions), "-m", "venv", "--clear", folder])
        run("installing it", [python, "-m", "pip", "install", "--quiet", *requirements])
        ready.touch()
    return python


def run(doing: str, command: Sequence[str | Path], timeout: float = _INSTALL_S) -> None:
    """On one thread where the library allows, and out of reach of this project's packages."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | threads
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=timeout
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unavailable(f"{doing} failed: {type(error).__name__}") from None
    if done.returncode:
        last = done.stderr.strip().splitlines()[-1:] or [f"exit code {done.returncode}"]
        raise Unavailable(f"{doing} failed: {last[0][:200]}")


def _interpreter(versions: Sequence[str]) -> Path:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    for version in versions:
        if version == "{}.{}".format(*sys.version_info):
            return Path(sys.executable)
        on_path = shutil.which(f"python{version}")
        for found in filter(None, (on_path, *pyenv.glob(f"{version}.*/bin/python"))):
            # A pyenv shim is on the path even when its version is not selected.
            if subprocess.run([found, "-V"], capture_output=True).returncode == 0:
                return Path(found)
    raise Unavailable(f"it needs Python {' or '.join(versions)}, on the path or under pyenv")
