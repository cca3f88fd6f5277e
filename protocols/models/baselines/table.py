"""Every baseline, by its name in `--models` and in the JSON."""

from protocols.models.baselines import autorec, biases, factorisation, neighbours, ranking
from protocols.models.baselines.interface import Baseline

BASELINES = {
    "most-popular": Baseline(biases.most_popular, with_client=False, predicts_ratings=False),
    "ease-full": Baseline(ranking.ease_full, with_client=False, predicts_ratings=False),
    "implicit-als": Baseline(
        ranking.implicit_als, with_client=False, predicts_ratings=False, needs="implicit"
    ),
    "bias-only": Baseline(biases.bias_only, with_client=False),
    "item-knn": Baseline(neighbours.item_knn, with_client=False),
    "item-knn-with-client": Baseline(neighbours.item_knn_with_client, with_client=True),
    "u-autorec": Baseline(autorec.u_autorec, with_client=False),
    "u-autorec-with-client": Baseline(autorec.u_autorec_with_client, with_client=True),
    "biased-mf": Baseline(factorisation.biased_mf, with_client=True),
    "i-autorec": Baseline(autorec.i_autorec, with_client=True),
}
