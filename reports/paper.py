"""The figures that the CryptoRec paper reports, in base units.

Its KB, MB and GB are binary: 3,952 ciphertexts of 512 bytes are its "1.93 MB", and
3 x 3,952 x 96 KB is its "1.08 GB". Compare in bytes, never by the printed number.
"""

import msgspec

CORES = 8
DIM = 500
RAM_CLAIM_BYTES = 2_000_000_000
"""One re-training step takes "less than 2 GB". No arithmetic shows the unit: this is the lower."""
RAM_CLAIM_PROTOCOL = "retrain-once"
PRETRAINED_RMSE = {"netflix": 0.8586, "ml1m": 0.8781, "yahoo": 0.9888}
"""On held-out ratings, in the clear, without re-training."""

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

ITEM_KNN_QUERY_S = {"netflix": 491, "ml1m": 335, "yahoo": 306}
"""One query of its I-NBM baseline on Paillier. It gives no bytes, and no share for each party."""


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
