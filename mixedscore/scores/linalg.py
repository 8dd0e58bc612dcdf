"""The columns that a fit can move the linear predictor along."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.models.model import NullModel


def location_columns(model: NullModel) -> Floats:
    """The directions in which the fit can move the linear predictor."""
    if model.has_thresholds:
        return np.column_stack([np.ones(len(model.fixed)), model.fixed])
    return model.fixed
