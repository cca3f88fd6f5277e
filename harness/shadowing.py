"""Importing this fails, with a remedy, if the caller's own module hides one of our packages.

The command line mends its own search path. A library must leave its caller's alone.
"""

import importlib.util
import os
import sys

_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def _origin(name: str) -> str | None:
    """Where `import name` would lead, found without running the module."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None) or repr(sys.modules[name])
    spec = importlib.util.find_spec(name)
    return spec.origin if spec else None


def _check(name: str) -> None:
    origin = _origin(name)
    if origin and os.path.dirname(os.path.realpath(origin)) != os.path.join(_HOME, name):
        raise ImportError(
            f"CryptoRec needs its own package `{name}`, but that name leads to {origin}. Rename "
            "that module, or run from another folder; in a notebook, then restart the kernel.",
            name=name,
        )


for _package in ("data", "parties", "protocols", "reports"):
    _check(_package)
