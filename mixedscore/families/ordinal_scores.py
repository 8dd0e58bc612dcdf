"""Scores of a cumulative link model, with moments summed over the categories."""

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.families.cumulative import Tails, between
from mixedscore.families.probability_links import ProbabilityLink
from mixedscore.models.model import LIMIT, NullFit, RowScores, Status

_CERTAIN = 1e-9
_ZERO, _ONE = np.zeros((1, 1)), np.ones((1, 1))
_BOTTOM: Tails = (_ZERO, _ONE, _ZERO, _ZERO)
_TOP: Tails = (_ONE, _ZERO, _ZERO, _ZERO)


def certain_rows(link: ProbabilityLink, fit: NullFit) -> Bools:
    """Mark the rows of separated fits that have one possible category."""
    certain = np.full(fit.eta.shape, True)
    for threshold in fit.extras:
        p, q, _, _ = link.tails(threshold - fit.eta)
        certain &= np.minimum(p, q) < _CERTAIN
    return (certain & (fit.status == Status.PARTLY_SEPARATED)) | (fit.status >= Status.SEPARATED)


def ordinal_scores(link: ProbabilityLink, y: Floats, fit: NullFit) -> RowScores:
    thresholds, eta = fit.extras, fit.eta
    size, n_fits = thresholds.shape
    silent = certain_rows(link, fit) if fit.status.any() else np.False_
    u, r, s = np.zeros(y.shape), np.zeros(y.shape), np.zeros((size, *y.shape))
    var_u, var_r, cov_ru = (np.zeros(eta.shape) for _ in range(3))
    cov_us, cov_rs = (np.zeros((size, *eta.shape)) for _ in range(2))
    var_s = np.zeros((n_fits, size, size))
    upper = _BOTTOM
    for j in range(size + 1):
        lower, upper = upper, _TOP
        if j < size:
            upper = link.tails(thresholds[j] - eta)
            if (off := silent | (np.abs(thresholds[j]) == LIMIT)).any():
                upper = (upper[0], upper[1], np.where(off, 0.0, upper[2]), upper[3])
        probability = between(lower, upper)
        inverse = np.where(probability > 1e-300, 1 / probability, 0.0)
        down, up = lower[2] * inverse, upper[2] * inverse
        u_j, r_j = down - up, up * upper[3] - down * lower[3]
        var_u += probability * u_j * u_j
        weighted = probability * r_j
        var_r += weighted * r_j
        cov_ru += weighted * u_j
        here = (y == j).astype(float)
        u += here * u_j
        r += here * r_j
        for at, density, score in ((j - 1, -lower[2], -down), (j, upper[2], up)):
            if 0 <= at < size:
                s[at] += here * score
                cov_us[at] += density * u_j
                cov_rs[at] += density * r_j
                var_s[:, at, at] += (density * score).sum(axis=0)
        if 0 < j < size:
            var_s[:, j - 1, j] = var_s[:, j, j - 1] = -(lower[2] * up).sum(axis=0)
    # The thresholds around an empty category are one parameter, which the lowest stands for.
    for j in range(size - 1, 0, -1):
        if (tied := thresholds[j] == thresholds[j - 1]).any():
            for part in (s, cov_us, cov_rs, var_s.transpose(1, 2, 0), var_s.transpose(2, 1, 0)):
                part[j - 1] += part[j] * tied
                part[j] *= ~tied
    return RowScores(u, r, var_u, var_r, cov_ru, s, cov_rs, cov_us, var_s)
