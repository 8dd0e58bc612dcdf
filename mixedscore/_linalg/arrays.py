"""Elementwise helpers for batches."""

import numpy as np

from mixedscore._typing import Bools, Floats


def ratio(top: Floats | float, bottom: Floats, where: Bools) -> Floats:
    """Divide where told to, and give zero elsewhere."""
    return np.asarray(top / np.where(where, bottom, np.inf))


def dot(left: Floats, right: Floats) -> Floats:
    """Inner products along the last axis."""
    return np.asarray(np.einsum("...a,...a->...", left, right))
