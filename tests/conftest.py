import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# One BLAS thread for each test worker and for whatever it starts.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A run in the background inherits an ignored SIGINT, and would hand it on to every command.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

REAL_DATA = os.environ.pop("CRYPTOREC_DATA_DIR", None)
if REAL_DATA:
    # xdist workers inherit this environment, from which the first name is now gone.
    os.environ["CRYPTOREC_TEST_DATA_DIR"] = str(Path(REAL_DATA).resolve())


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """No test reads or fills the user's own cache."""
    os.environ["CRYPTOREC_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the real MovieLens sets."""
    folder = os.environ.get("CRYPTOREC_TEST_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CRYPTOREC_DATA_DIR to a folder that holds the MovieLens sets")
    return Path(folder)


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file named `r`, and gives its path."""

    def saved(content):
        path = tmp_path / "r"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
