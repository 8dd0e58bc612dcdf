"""Top up a skewed part of a score with normal noise, to the covariance that it should have."""

import numpy as np

from mixedscore._typing import Floats


def top_up(covariance: Floats) -> tuple[Floats, Floats]:
    """Return `keep` and `fill`: part @ keep + normal @ fill has the identity covariance.

    The part, of the given covariance, is shrunk only in directions where it is too wide.
    """
    values, vectors = np.linalg.eigh(covariance)
    keep = (vectors / np.sqrt(np.maximum(values, 1))) @ vectors.T
    fill = (vectors * np.sqrt(np.maximum(1 - values, 0))) @ vectors.T
    return keep, fill
