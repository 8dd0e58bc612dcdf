"""The stored values.

REFERENCE: exact-supremum statistics from the dense oracle; see reference_values.py.
OUTSIDE: other software's tests, by name; see outside_values.R.
"""

import json
from pathlib import Path

import numpy as np

REFERENCE_FILE = Path(__file__).with_name("reference_values.json")
REFERENCE = json.loads(REFERENCE_FILE.read_text())
OUTSIDE = json.loads(Path(__file__).with_name("outside_values.json").read_text())["cases"]


def wheat_kernel(wheat):
    """K for OUTSIDE["spatial_error"]: spdep's neighbours, on a diagonal that makes it definite."""
    positions = wheat[["latitude", "longitude"]].to_numpy()
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    neighbours = (distances > 0) & (distances <= OUTSIDE["spatial_error"]["radius"])
    return neighbours + neighbours.sum(axis=1).max() * np.eye(len(wheat))
