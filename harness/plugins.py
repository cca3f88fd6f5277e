"""Bring your own protocol: subclass `Plugin`. See docs/guide/plugins.md.

The names in `__all__` are the only public ones.
"""

# First, since the next imports would run the caller's own `data.py`.
import harness.shadowing  # noqa: F401

# isort: split
from protocols.plugins.channel import Channel
from protocols.plugins.plugin import Plugin, Public, Weights

__all__ = ["Channel", "Plugin", "Public", "Weights"]
