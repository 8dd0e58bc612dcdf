"""The stored values.

REFERENCE: exact-supremum statistics from a separate dense implementation, good to a relative
1e-4; None means not identifiable. OUTSIDE: other software's tests, by name; see outside_values.R.
"""

import json
from pathlib import Path

import numpy as np

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())
OUTSIDE = json.loads(Path(__file__).with_name("outside_values.json").read_text())["cases"]


def wheat_kernel(wheat):
    """K for OUTSIDE["spatial_error"]: spdep's neighbours, on a diagonal that makes it definite."""
    positions = wheat[["latitude", "longitude"]].to_numpy()
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    neighbours = (distances > 0) & (distances <= OUTSIDE["spatial_error"]["radius"])
    return neighbours + neighbours.sum(axis=1).max() * np.eye(len(wheat))
