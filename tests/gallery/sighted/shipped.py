"""The truths of the plug-ins in examples/plugins/."""

from examples.plugins import clear, plain_ckks, plain_phe, sanitised_bfv
from tests.gallery.bases.linear import LEAKS_MODEL, LEAKS_RATINGS, PRIVATE


class Clear(clear.Clear):
    """The Client sends her ratings unencrypted."""

    truth, library = LEAKS_RATINGS, None


class PlainCkks(plain_ckks.PlainCkks):
    """High-level CKKS, with a reply that is never sanitised."""

    truth, library = LEAKS_MODEL, "seal"


class PlainPhe(plain_phe.PlainPhe):
    """The paper's Algorithm 2 on phe."""

    truth, library = PRIVATE, "phe"


class SanitisedBfv(sanitised_bfv.SanitisedBfv):
    """BFV with inputs as coefficients, masked, re-randomised and flooded."""

    truth, library = PRIVATE, "seal"
