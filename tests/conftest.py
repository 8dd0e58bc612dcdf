"""Settings for every test. pytest loads this file before anything imports numpy."""

import os

from hypothesis import HealthCheck, settings

# The matrices are small and the tests run side by side, so BLAS threads only get in the way.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

# The same examples on every run, and no failure that depends on how busy the machine is.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
