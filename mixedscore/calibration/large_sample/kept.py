"""A null distribution given kept terms, from the one fit of the null.

Each score is a quadratic form in the effects' scores, which are nearly normal. A draw takes the
kept variances one step toward their new estimates, as the statistic does, in place of a refit.

A tested term with few levels thus gets its chi-square shape. For binomial and Poisson responses,
the next terms of Laplace's expansion correct the score's mean and variance. Outside a linear model,
up to 100 simulated responses, which are not refitted, centre the overdispersion score.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixedscore._linalg import compose, eigen_root, information_roots, inverse_sqrt
from mixedscore._progress import Advance
from mixedscore._typing import Floats
from mixedscore.calibration.splitting import Source
from mixedscore.errors import Note
from mixedscore.models.inputs import NormalInputs
from mixedscore.models.mixed.blocks import Block
from mixedscore.models.mixed.effect_scores import EffectScores
from mixedscore.scores.base import batches
from mixedscore.scores.kept.comparison import Limit
from mixedscore.scores.kept.given_test import GivenTest
from mixedscore.scores.kept.parts import Parts

FEWEST_LEVELS = 15  # of the largest term, since the draws take the variances as nearly known
FEWEST_EVENTS = 4.0  # the information in a typical level of a tested term, on the link's scale
_NORMAL_SKEWNESS = 0.05  # below this a score is drawn as normal, which moves 0.05 by 0.0015
_EXACT_ROWS = 200  # the most influential, which give the overdispersion score its skewness
_CLEAR = 2.0  # standard errors, beyond which a simulated mean is not taken for noise
_BATCH_NUMBERS = 2_000_000


class _Sampler(NamedTuple):
    n_inputs: int
    statistics: Callable[[Floats], Floats]  # of standard normals, as inputs x draws


def obstacle(test: GivenTest) -> str | None:
    """Why the draws may not hold the level, if there is a reason.

    Laplace's method errs in each level by a power of its information, and the errors add up
    beside a standard deviation that grows only as the root of their number.
    """
    kept = test.null.likelihood.layout.blocks
    if max(block.n_levels for block in [*kept, *test.tested]) < FEWEST_LEVELS:
        return "the random terms have too few levels"
    if test.conditional.is_linear or not test.found:
        return None
    fit = test.null.fit
    precisions = test.conditional.working_precisions(fit.parameters, fit.modes)[:, 0]
    is_corrected = test.null.likelihood.has_score_errors and not any(
        b.structure for b in test.tested
    )
    for block in test.tested:
        events = _typical_events(block, precisions)
        bearable = events**2 if is_corrected else events / 2
        if events < FEWEST_EVENTS or precisions.sum() / events > bearable**2:
            return f"the groups of {block.term.label} each hold too little information"
    for block in kept if test.parts else ():
        if len(precisions) ** 0.5 > _typical_events(block, precisions) ** 2 / 6:
            return (
                f"the groups of {block.term.label} each hold too little information for the "
                "pairwise and overdispersion tests"
            )
    return None


def _typical_events(block: Block, precisions: Floats) -> float:
    events = np.bincount(block.codes, precisions)
    return float(events @ events / events.sum())


class KeptLargeSample:
    def __init__(self, test: GivenTest, rng: np.random.Generator) -> None:
        self._test, self._rng, self._samplers = test, rng, {}
        for name in test.scored:
            if name == "overdispersion":
                assert test.parts is not None
                self._samplers[name] = _row_sampler(test.parts, rng)
            else:
                self._samplers[name] = _effect_sampler(test.limit(name, rng), test.is_tested)
        self._n_inputs = max((each.n_inputs for each in self._samplers.values()), default=1)
        self._batch_size = max(_BATCH_NUMBERS // self._n_inputs, 8)

    def draw(self, n_draws: int, advance: Advance) -> list[dict[str, Floats]]:
        found = []
        for count in batches(n_draws, self._batch_size):
            normals = self._rng.standard_normal((self._n_inputs, count))
            found.append({name: self._values(name, normals) for name in self._samplers})
            advance(count)
        return found

    def source(self) -> Source:
        return Source(NormalInputs(self._n_inputs), self._values, self._batch_size)

    def _values(self, test: str, normals: Floats) -> Floats:
        sampler = self._samplers.get(test, self._samplers["combined"])
        return sampler.statistics(normals[: sampler.n_inputs])

    def notes(self) -> list[Note]:
        if not self._samplers or (cause := obstacle(self._test)) is None:
            return []
        advice = 'method="bootstrap" is slower and has no such limit.'
        return [Note(f"Large-sample p-values may be inaccurate: {cause}. {advice}", warn=True)]


def _effect_sampler(limit: Limit, is_tested: list[bool]) -> _Sampler:
    """Regress the test's score on the quadratic forms, and draw what is left as normal."""
    system, covariance = limit.system, limit.covariance
    gross, traces = system.trace_products()[0] / 2, system.traces()
    loadings, forms = np.empty((0, len(covariance))), None
    if not _is_nearly_normal(limit, is_tested):
        forms, whiten = EffectScores(system), information_roots(gross, np.diag(gross))[0]
        loadings = whiten.T @ covariance[: len(gross)]
    units = inverse_sqrt(np.diag(covariance))
    left = (covariance - loadings.T @ loadings) * np.outer(units, units)
    rest = eigen_root(left).T * np.sqrt(abs(np.diag(covariance)))
    stretch = np.eye(len(covariance))
    if limit.excess is not None:
        white, colour = information_roots(covariance, np.diag(covariance))
        values, vectors = np.linalg.eigh(white.T @ limit.excess @ white)
        stretch += white @ compose(np.sqrt(np.maximum(1 + values, 0)) - 1, vectors) @ colour

    def statistics(normals: Floats) -> Floats:
        score = normals[: len(rest)].T @ rest
        if forms is not None:
            effects = forms(normals[len(rest) :])
            score += (system.quadratic_forms(effects, effects) - traces) / 2 @ whiten @ loadings
        return limit.statistics(limit.shift + score @ stretch)

    return _Sampler(len(rest) + (0 if forms is None else system.layout.n_effects), statistics)


def _is_nearly_normal(limit: Limit, is_tested: list[bool]) -> bool:
    """Whether each tested term's score sums so many like levels that it is hardly skewed."""
    blocks = limit.system.layout.blocks
    tested = np.flatnonzero(is_tested)
    if any(blocks[i].related or blocks[i].n_levels < 8 / _NORMAL_SKEWNESS**2 for i in tested):
        return False
    pieces = limit.system.level_covariances()
    return all(
        (8**0.5 * (sizes**3).sum(axis=0) <= _NORMAL_SKEWNESS * (sizes**2).sum(axis=0) ** 1.5).all()
        for sizes in (np.einsum("jaa->ja", pieces[i]) for i in tested)
    )


def _row_sampler(parts: Parts, rng: np.random.Generator) -> _Sampler:
    """The overdispersion score is a sum over rows, each about a chi-square of one degree."""
    net, working = parts.variances.net, parts.variances.working
    directions = parts.variances.directions[:, :, 0]
    whiten, colour = information_roots(net.information[0], net.scale[0])
    weights = directions.T @ net.weights[0, :, -len(directions) :].T @ whiten
    freedom, squares = working.freedom[:, 0], np.sum(weights**2, axis=1)
    factor, simulated = parts.row_errors(squares, rng)
    colour, shift = colour * factor**0.5, _clear_mean(simulated @ whiten / factor**0.5)
    left, _, right = np.linalg.svd(weights * freedom[:, None], full_matrices=False)
    weights = left @ right  # the nearest whose squares sum to the identity
    exact = weights[np.argsort(-np.sum(weights**2, axis=1))[:_EXACT_ROWS]]
    rest = eigen_root(np.eye(len(colour)) - exact.T @ exact).T

    def statistics(normals: Floats) -> Floats:
        rows, others = normals[: len(exact)].T, normals[len(exact) :].T
        white = shift + (rows**2 - 1) / 2**0.5 @ exact + others @ rest
        return parts.overdispersion(white @ colour)

    return _Sampler(len(exact) + len(rest), statistics)


def _clear_mean(scores: Floats) -> Floats:
    """The mean of draws x d scores of variance 1, shrunk to zero unless it stands out of noise."""
    total, noise = scores.sum(axis=0), _CLEAR**2 * scores.size
    if total @ total <= noise:
        return np.zeros_like(total)
    return np.asarray(total / len(scores) * (1 - noise / (total @ total)))
