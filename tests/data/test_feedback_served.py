"""Clicks and counts, from a file through a saved model to an encrypted query."""

from pathlib import Path

import pandas as pd
import pytest

from harness import api

FILES = Path(__file__).with_name("files")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")
@pytest.mark.parametrize(
    ("name", "feedback", "mine"),
    [
        ("clicks.csv", "clicks", {"item": [101, 102]}),
        ("play-counts.csv", "counts", {"item": [101, 102, 103], "plays": [40_000, 3, -1]}),
    ],
)
def test_the_client_need_not_name_the_feedback(tmp_path, name, feedback, mine):
    api.train(FILES / name, feedback=feedback, dim=2).save(path := tmp_path / "model.npz")
    with api.serve(path, protocols="pretrained", workers=1) as server:
        found = api.query(pd.DataFrame(mine), server, missing=-1).predictions
        assert found.item[found.rated].tolist() == ["101", "102"]
        with pytest.raises(api.InputError, match=f"takes {feedback}"):
            api.query(pd.DataFrame({"item": [101], "rating": [1]}), server, feedback="ratings")
