"""The figures that the CryptoRec paper reports, in base units.

Its KB, MB and GB are binary: 3,952 ciphertexts of 512 bytes are its "1.93 MB", and
3 x 3,952 x 96 KB is its "1.08 GB". Compare in bytes, never by the printed number.
"""

from typing import NamedTuple

import msgspec

MODEL = "cryptorec"
MODELS = (MODEL, "item-knn")
"""Its own model and its encrypted baseline, by this project's names."""
CORES = 8
DIM, ETA, LAMBDA = 500, 2e-4, 2e-5
RAM_CLAIM_BYTES = 2_000_000_000
"""One re-training step takes "less than 2 GB". No arithmetic shows the unit: this is the lower."""
RAM_CLAIM_PROTOCOL = "retrain-once"

KB, MB, GB = 2**10, 2**20, 2**30
_HOUR = 3600

PAILLIER_KEY_BITS = 2048
PAILLIER_CIPHERTEXT_BYTES = KB // 2
RING_DEGREE, PLAIN_MODULUS = 4096, 65537
BFV_CIPHERTEXT_BYTES = 96 * KB
ENCRYPTED_Q_BYTES = 181 * GB
"""At the shape of ml1m."""

PRUNING_THRESHOLD, SHARED_WEIGHT_BITS = 5e-4, 11
PRUNING_RATIO = {"netflix": 0.071, "ml1m": 0.092, "yahoo": 0.294}
REUSE_RATIO = {"netflix": 0.907, "ml1m": 0.905, "yahoo": 0.915}

ITEM_KNN_PROTOCOL = "item-knn"
ITEM_KNN_QUERY_S = {"netflix": 491, "ml1m": 335, "yahoo": 306}
"""One query of its I-NBM baseline on Paillier. It gives no bytes, and no share for each party."""


class PaperAccuracy(NamedTuple):
    """On held-out ratings, in the clear, over five repeats."""

    rmse: float
    spread: float | None
    loss: float | None
    """Against I-AutoRec, as a fraction."""
    iterations: int | None


REPEATS = 5
_ACCURACY_SETS = ("netflix", "ml1m", "yahoo")
_ACCURACY_ROWS: dict[str, list[tuple[float, float | None, float | None, int | None]]] = {
    "cryptorec": [
        (0.8586, 0.005, 0.030, None),
        (0.8781, 0.007, 0.049, None),
        (0.9888, 0.011, 0.001, None),
    ],
    "cryptorec-retrain-once": [
        (0.8485, None, None, 1),
        (0.8680, None, None, 1),
        (0.9874, None, None, 1),
    ],
    "cryptorec-retrain-full": [
        (0.8391, 0.006, 0.007, 12),
        (0.8543, 0.007, 0.021, 15),
        (0.9821, 0.013, -0.006, 22),
    ],
    "item-knn": [
        (0.9115, 0.007, 0.094, None),
        (0.8872, 0.012, 0.060, None),
        (0.9899, 0.017, 0.002, None),
    ],
    "item-knn-with-client": [
        (0.9061, 0.005, 0.087, 1),
        (0.8815, 0.007, 0.054, 1),
        (0.9853, 0.014, -0.003, 1),
    ],
    "u-autorec": [
        (0.9762, 0.012, 0.171, None),
        (0.9526, 0.007, 0.139, None),
        (1.0621, 0.014, 0.075, None),
    ],
    "u-autorec-with-client": [
        (0.8849, 0.007, 0.062, 35),
        (0.8739, 0.009, 0.044, 30),
        (1.0583, 0.016, 0.071, 26),
    ],
    "biased-mf": [
        (0.8587, 0.007, 0.030, 85),
        (0.8628, 0.009, 0.031, 80),
        (0.9980, 0.022, 0.010, 72),
    ],
    "i-autorec": [(0.8334, 0.006, 0, 140), (0.8367, 0.004, 0, 110), (0.9880, 0.015, 0, 125)],
}
ACCURACY = {
    dataset: {model: PaperAccuracy(*rows[column]) for model, rows in _ACCURACY_ROWS.items()}
    for column, dataset in enumerate(_ACCURACY_SETS)
}
"""By dataset, and then by this project's name for the model."""
PRETRAINED_RMSE = {dataset: models["cryptorec"].rmse for dataset, models in ACCURACY.items()}
ONE_STEP_GAIN = {"netflix": 0.0118, "ml1m": 0.0115, "yahoo": 0.0014}

GRID_ETA, GRID_LAMBDA, GRID_DIM = (1e-4, 2e-4, 4e-4), (1e-5, 2e-5, 4e-5), (300, 400, 500, 600)


class PaperCosts(msgspec.Struct, frozen=True, kw_only=True):
    """One column of one of the paper's two cost tables."""

    items: int
    dim: int = DIM
    cores: int = CORES
    total_bytes: int
    """Ciphertexts in both directions. The paper counts no keys."""
    server_wall_s: float
    client_wall_s: float
    """Encryption and decryption. The paper leaves key generation out."""


ITEMS = {"netflix": 4_768, "ml1m": 3_952, "yahoo": 3_791}
_BYTES_SERVER_CLIENT = {
    ("pretrained", "netflix"): (4.8 * MB, 14.2, 7.1),
    ("pretrained", "ml1m"): (3.86 * MB, 10.9, 5.8),
    ("pretrained", "yahoo"): (3.72 * MB, 7.3, 5.6),
    ("retrain-once", "netflix"): (1.31 * GB, 9.4 * _HOUR, 14.3),
    ("retrain-once", "ml1m"): (1.08 * GB, 7.8 * _HOUR, 11.8),
    ("retrain-once", "yahoo"): (1.04 * GB, 7.5 * _HOUR, 11.4),
}


def costs(protocol: str, dataset: str) -> PaperCosts | None:
    """None if the paper did not run this protocol on this dataset."""
    if (protocol, dataset) not in _BYTES_SERVER_CLIENT:
        return None
    total, server, client = _BYTES_SERVER_CLIENT[protocol, dataset]
    return PaperCosts(
        items=ITEMS[dataset], total_bytes=round(total), server_wall_s=server, client_wall_s=client
    )


def binary_size(count: float) -> str:
    """In the paper's units, under their unambiguous names."""
    name, unit = ("GiB", GB) if count >= GB else ("MiB", MB) if count >= MB else ("KiB", KB)
    return f"{count / unit:.3g} {name}" if count < 999.5 * unit else f"{count / unit:,.0f} {name}"
