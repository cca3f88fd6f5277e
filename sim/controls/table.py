"""Each scheme's broken variants."""

from typing import Any

import numpy as np

from sim.controls import bfv, paillier
from sim.controls.variants import Controls
from sim.games.results import REAL
from sim.schemes.base import Scheme
from sim.schemes.bfv.scheme import Bfv
from sim.schemes.paillier.scheme import Paillier

DRAWN = (REAL, bfv.RELINEARIZATION_ONLY)
"""The variants, real or broken, whose noise is counted for a histogram."""
ALWAYS = "paillier"
"""Its variants calibrate the distinguishers that all schemes share."""


def controls(scheme: Scheme[Any, Any], evaluation: Any) -> Controls:
    if isinstance(scheme, Bfv):
        return bfv.controls(scheme, float(np.sqrt(np.mean(scheme.noise(evaluation) ** 2))))
    return paillier.controls(scheme) if isinstance(scheme, Paillier) else Controls()
