"""From Surprise's SVD to an encrypted query.

    pip install scikit-surprise
    python examples/importing/from_surprise.py ml-latest-small

Surprise has no fold-in: it learns a user's factors and bias by gradient descent, along with
everyone's. The imported model makes them linear in her ratings, by a ridge fit that takes her items
to be typical ones. This prints the error of both on ratings that she held back.
"""

import sys

import numpy as np
import pandas as pd
from surprise import SVD, Dataset, Reader

from data.datasets import load
from harness import api


def main(dataset, factors=32):
    ratings = load(dataset).ratings
    scale = ratings.catalogue.scale
    items = np.array(ratings.catalogue.item_ids)[ratings.items]
    frame = pd.DataFrame({"user": ratings.users, "item": items, "rating": ratings.values})
    held_back = frame[frame["user"] == 0].iloc[::5]
    known = frame.drop(held_back.index)
    reader = Reader(rating_scale=(scale.low, scale.high))
    trainset = Dataset.load_from_df(known, reader).build_full_trainset()
    svd = SVD(factors, random_state=0).fit(trainset)

    ids = [trainset.to_raw_iid(i) for i in trainset.all_items()]
    stars = scale.low, scale.high, scale.step
    model = api.import_model(ids, factors=svd.qi, biases=svd.bi, scores="stars", scale=stars)
    with api.serve(model) as server:
        private = api.query(known[known["user"] == 0][["item", "rating"]], server, scheme="bfv")

    held_back = held_back[held_back["item"].isin(ids)]
    ours = private.predictions.set_index("item")["score"][held_back["item"]].to_numpy()
    theirs = np.array([svd.predict(0, item, clip=False).est for item in held_back["item"]])
    errors = [np.sqrt(np.mean((each - held_back["rating"]) ** 2)) for each in (ours, theirs)]
    print("Her RMSE is {:.3f} from the encrypted query, and {:.3f} from Surprise.".format(*errors))
    return ours, theirs


if __name__ == "__main__":
    main(sys.argv[1])
