"""A digest of this package's source, which changes with every edit as its version does not."""

import hashlib
from pathlib import Path

PACKAGES = "data", "harness", "parties", "protocols", "reports", "sim"
_HOME = Path(__file__).resolve().parents[1]


def digest(home: Path = _HOME) -> str:
    """The same for a checkout and for a wheel of it, wherever either lies."""
    names = (path.relative_to(home) for name in PACKAGES for path in (home / name).rglob("*.py"))
    # An editor's lock files and checkpoints are no modules.
    modules = (name for name in names if all(map(str.isidentifier, name.with_suffix("").parts)))
    total = hashlib.sha256()
    for name in sorted(modules):
        total.update(bytes(name) + b"\0" + hashlib.sha256((home / name).read_bytes()).digest())
    return total.hexdigest()
