"""The maximum of a quadratic over the valid covariance matrices of some orders."""

from functools import lru_cache

import numpy as np

from mixedscore._linalg import solve_information, unpack_blocks
from mixedscore._typing import Floats
from mixedscore.structures.domain import any_covariance
from mixedscore.supremum.score import Score
from mixedscore.supremum.search import Supremum


def best_step(
    orders: tuple[int, ...], theta: Floats, score: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """Maximize 2 s'score - s' information s over the steps s that keep `theta` valid.

    Returns each draw's step and maximum. The new theta is the projection of
    score + information theta on the cone, as in the global test.
    """
    step = solve_information(information, score[..., None])[..., 0]
    outside = np.zeros(len(step), dtype=bool)
    for matrix in unpack_blocks(theta + step, orders):
        outside |= np.linalg.eigvalsh(matrix)[:, 0] < 0
    if outside.any():
        metric, start = information[outside], theta[outside]
        target = score[outside] + np.einsum("nab,nb->na", metric, start)
        step[outside] = _project(orders, target, metric) - start
    gain = np.einsum("na,na->n", step, 2 * score - np.einsum("nab,nb->na", information, step))
    return step, gain


def _project(orders: tuple[int, ...], target: Floats, information: Floats) -> Floats:
    if target.shape[1] == 1:
        return np.zeros_like(target)
    scores = Score(target, information, np.einsum("naa->na", information))
    direction = _search(orders).maximize(scores).theta
    return direction * scores.along(direction)[1][:, None]


@lru_cache(maxsize=32)
def _search(orders: tuple[int, ...]) -> Supremum:
    """Callers make the information definite, so the search need not know the observed one."""
    domains = [any_covariance(order) for order in orders]
    size = sum(domain.size for domain in domains)
    return Supremum(domains, Score(np.zeros((1, size)), np.eye(size)[None], np.ones((1, size))))
