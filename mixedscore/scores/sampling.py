"""A small weighted sample of independent summands that keeps their sum's third cumulant."""

import numpy as np

from mixedscore._typing import Floats, Ints


def sample_for_skewness(
    sizes: Floats, n_wanted: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Choose about `n_wanted` summands, and a weight for each.

    A summand of standard deviation `size` is chosen with chance p, proportional to its
    size cubed up to certainty, and weighted by p^(-1/3). Third cumulants then add up to
    those of the whole sum, while variances fall short by what a normal can supply.
    """
    largest = sizes.max(initial=0.0)
    present = np.flatnonzero(sizes > 1e-12 * largest)
    if len(present) <= n_wanted:
        return present, np.ones(len(present))
    cubes = sizes[present] / largest
    cubes *= cubes * cubes
    split = np.partition(cubes, len(cubes) - n_wanted)
    top = np.sort(split[-n_wanted:])
    # With the k largest taken for certain, the rest share the n_wanted - k other places.
    thresholds = (split[:-n_wanted].sum() + np.cumsum(top)) / np.arange(1, n_wanted + 1)
    chances = np.minimum(cubes / thresholds.min(), 1.0)
    crossings = np.floor(np.cumsum(chances) + rng.random())
    chosen = np.flatnonzero((np.diff(crossings, prepend=0.0) > 0) | (chances == 1))
    return present[chosen], chances[chosen] ** (-1 / 3)
