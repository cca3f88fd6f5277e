import pytest

from tests.released.programs import ROOT, SERVE_ALL, serving

pytest.register_assert_rewrite("tests.released.frames", "tests.released.transcripts")


@pytest.fixture(scope="session")
def server():
    """Today's `cryptorec serve`, with every offer of the released model files."""
    with serving(ROOT, *SERVE_ALL) as address:
        yield address
