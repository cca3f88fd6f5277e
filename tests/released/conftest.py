from contextlib import ExitStack
from functools import cache

import pytest

from tests.released.programs import ROOT, serving

pytest.register_assert_rewrite("tests.released.frames", "tests.released.transcripts")


@pytest.fixture(scope="session")
def server_of():
    """Gives the address of today's `cryptorec serve`, with every offer of a release's models."""
    with ExitStack() as stack:
        start = cache(lambda words: stack.enter_context(serving(ROOT, *words)))
        yield lambda release: start(release.serve_all)
