"""From `implicit`'s ALS to an encrypted query.

    pip install implicit
    python examples/importing/from_implicit.py ml-latest-small

The library folds a user in by solving a system that depends on her confidences. That is not linear,
so the imported model uses the system of a confidence of 1 everywhere. With `alpha=1` on clicks the
two are the same, and they drift apart as `alpha` grows. This prints how far.
"""

import sys

import numpy as np
import pandas as pd
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix

from data.datasets import load
from harness import api

PENALTY = 20.0


def main(dataset, alpha=2.0, factors=32):
    ratings = load(dataset).ratings
    ids = ratings.catalogue.item_ids
    shape = len(ratings.user_ids), len(ids)
    clicks = csr_matrix((np.ones(len(ratings)), ratings.items, ratings.starts), shape)
    # The first user is left out, to be the Client.
    als = AlternatingLeastSquares(factors, PENALTY, alpha=alpha, random_state=0)
    als.fit(clicks[1:], show_progress=False)

    model = api.import_model(ids, factors=als.item_factors, regularisation=PENALTY)
    mine = pd.DataFrame({"item": [ids[i] for i in clicks[0].indices]})
    with api.serve(model) as server:
        private = api.query(mine, server, scheme="bfv")

    own, _ = als.recommend(0, clicks[0], recalculate_user=True)
    shared = len(set(private.top["item"]) & {ids[i] for i in own})
    print(f"The encrypted query and the library share {shared} of her top ten.")
    return shared


if __name__ == "__main__":
    main(sys.argv[1])
