"""CryptoRec from Python: train, serve and query a model, or meter and test a protocol.

See docs/reference/api.md.

The names in `__all__` are the only public ones. Every other module is internal and may change.
"""

# First, since the next imports would run the caller's own `data.py`.
import harness.shadowing  # noqa: F401

# isort: split

from data.errors import InputError
from harness.api.errors import CryptoRecWarning, ServerError
from harness.api.models import Model, import_model, load_model, train
from harness.api.querying import Result, query
from harness.api.serving import Server, serve
from harness.api.studies import run, security

__all__ = [
    "CryptoRecWarning",
    "InputError",
    "Model",
    "Result",
    "Server",
    "ServerError",
    "import_model",
    "load_model",
    "query",
    "run",
    "security",
    "serve",
    "train",
]
