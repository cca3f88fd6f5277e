"""The registry's list of built-in protocols. It imports none of them, so `--help` can read it."""

CLASSES = {
    "pretrained": (
        "protocols.pretrained.paillier:PretrainedPaillier",
        "protocols.pretrained.bfv:PretrainedBfv",
    ),
    "retrain-once": ("protocols.retrain_once:RetrainOnce",),
    "retrain": ("protocols.retrain:Retrain",),
    "retrain-interactive": ("protocols.retrain_interactive:RetrainInteractive",),
    "item-knn": ("protocols.item_knn:ItemKnn",),
}
"""By each protocol's name, its class on each scheme. The first gives its default scheme."""
