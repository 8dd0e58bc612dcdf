"""The binomial family. `y` counts successes and `weights` counts trials."""

from typing import Any

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.design.records import Design, Response
from mixedscore.errors import DataError, Note
from mixedscore.families.checks import list_levels, refuse_rows, whole_counts
from mixedscore.families.probability_links import (
    CAUCHIT,
    CLOGLOG,
    LOG_PROBABILITY,
    LOGIT,
    PROBIT,
    ProbabilityLink,
)
from mixedscore.models.discrete import Discrete
from mixedscore.models.glm import Moments
from mixedscore.models.model import NullFit


class Binomial(Discrete):
    family = "binomial"
    statsmodels_name = "Binomial"
    links = (LOGIT, PROBIT, CLOGLOG, CAUCHIT, LOG_PROBABILITY)
    link_function: ProbabilityLink
    takes_weights = True

    def __init__(self, design: Design, link: ProbabilityLink) -> None:
        super().__init__(design, link)
        if design.response is None:
            self._read_trials()

    @property
    def trials(self) -> Floats:
        return np.ones((1, 1)) if self.weights is None else self.weights

    def _read_trials(self) -> None:
        if self.weights is not None:
            rule = "Binomial weights are numbers of trials, so they must be whole numbers."
            self.weights = whole_counts(self.design, self.weights[:, 0], "`weights`", rule)[:, None]

    def read_response(self, response: Response) -> Floats:
        what = f"The response {response.name!r}"
        if response.failures is not None:
            return self._read_two_columns(response.name, response.values, response.failures)
        if response.levels is not None and len(response.levels) > 2:
            raise DataError(
                f"{what} has {len(response.levels)} levels ({list_levels(response.levels)}), but "
                "the binomial family needs two. Recode it as success or failure, or use "
                'family="ordinal" if the levels are ordered.'
            )
        self._read_trials()
        values = np.asarray(response.values, dtype=float)
        rule = (
            "A binomial response is 0 or 1, a proportion with the numbers of trials as `weights`, "
            "or cbind(successes, failures)."
        )
        binary = (values == 0) | (values == 1)
        if self.weights is None and binary.all():
            return values
        refuse_rows(self.design, ~((values >= 0) & (values <= 1 + 1e-12)), values, what, rule)
        trials = self.trials[:, 0]
        successes = np.rint(values * trials)
        # R's allowance for rounded proportions, and a little more for single precision.
        allowance = 1e-6 if self.weights is None else 1.001e-3 + 1e-7 * trials
        uneven = np.abs(values * trials - successes) > allowance
        rule = f"Times its number of trials, that is no whole number of successes. {rule}"
        refuse_rows(self.design, uneven, values, what, rule)
        if binary.all():
            text = (
                f"`weights` are read as numbers of trials, so each row of {response.name!r} is "
                "all successes or all failures, which looks like overdispersion. If they count "
                "identical rows, repeat the rows or sum them into cbind(successes, failures)."
            )
            self.notes = (Note(text, warn=True),)
        return successes

    def _read_two_columns(self, name: str, successes: Floats, failures: Floats) -> Floats:
        if self.weights is not None:
            raise DataError(
                f"The binomial family cannot honour `weights` beside {name}, which already gives "
                "the numbers of trials. Leave them out, or repeat each row as often as it occurred."
            )
        rule = "cbind(successes, failures) takes whole numbers, zero or more."
        successes = whole_counts(self.design, successes, f"The first column of {name}", rule)
        failures = whole_counts(self.design, failures, f"The second column of {name}", rule)
        trials = successes + failures
        self.weights = trials[:, None] if (trials != 1).any() else None
        if empty := int((trials == 0).sum()):
            self.notes = (Note(f"Rows of {name} with no trials carry no information: {empty}."),)
        return successes

    def check_variation(self) -> None:
        if not self.y.any():
            raise self.constant_response(self._constant_text("no successes"))
        if (self.y == self.trials[:, 0]).all():
            raise self.constant_response(self._constant_text("no failures"))

    def _constant_text(self, otherwise: str) -> str:
        response = self.design.response
        if response is None or response.levels is None:
            return otherwise
        return repr(response.levels[int(response.values[0])])

    def describe_response(self) -> str:
        trials = self.n_rows if self.weights is None else self.weights.sum()
        text = f"{self.y.sum():,.0f} successes in {trials:,.0f} trials"
        response = self.design.response
        if response is not None and response.levels is not None:
            return f"success is {response.levels[-1]!r}; {text}"
        return text

    def ends(self, y: Floats) -> Floats:
        return np.where(y == 0, -1.0, y == self.trials)

    def empty_rows(self) -> Bools:
        return self.trials == 0

    def first_guess(self, y: Floats) -> tuple[Floats, Floats]:
        total = self.n_rows if self.weights is None else self.weights.sum()
        return (y + 0.5) / (self.trials + 1), (y.sum(axis=0) + 0.5) / (total + 1)

    def information(self, eta: Floats) -> Floats:
        over_p, over_q, _ = self.link_function.hazards(eta)
        return over_p * over_q  # of one trial

    def slopes(self, y: Floats, eta: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        if self.link == "logit":
            mean, v = LOGIT.both(eta)
            if weights is not None:
                mean *= weights
            v *= mean
            return np.subtract(y, mean, out=mean if mean.shape == y.shape else None), v
        over_p, over_q, bend = self.link_function.hazards(eta)
        up, down = y * over_p, ((1 if weights is None else weights) - y) * over_q
        return up - down, up * (over_p - bend) + down * (over_q + bend)

    def kernel(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        log_p, log_q = self.link_function.log_tails(eta)
        failures = (1 if weights is None else weights) - y
        return y * log_p + failures * np.maximum(log_q, -1e300)

    def constant(self, y: Floats) -> Floats:
        from scipy.special import gammaln

        if self.weights is None:
            return np.zeros((1, 1))
        return gammaln(self.weights + 1) - gammaln(y + 1) - gammaln(self.weights - y + 1)

    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        if weights is None and self.link == "logit":
            p, bend = LOGIT.both(eta)
            u, information = y - p, p * bend
            bend -= p
            cov_ru = np.multiply(bend, information, out=p)
            return u, bend * u, information, np.multiply(bend, cov_ru, out=bend), cov_ru
        over_p, over_q, bend = self.link_function.hazards(eta)
        information = over_p * over_q
        if weights is None:
            u = y * over_p - (1 - y) * over_q
            cov_ru = bend * information
            return u, bend * u, information, bend * cov_ru, cov_ru
        up, down = y * over_p, (weights - y) * over_q
        u = up - down
        r = bend * u + up * (up - over_p) + down * (down - over_q) - 2 * up * down
        var_u = weights * information
        cov_ru = bend * var_u
        return u, r, var_u, bend * cov_ru + var_u * information * (2 * (weights - 1)), cov_ru

    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        p = self.means(eta)
        if self.weights is None:
            uniform = rng.random((self.n_rows, n_draws))
            return np.less(uniform, p, out=uniform, casting="unsafe")
        return rng.binomial(self.weights.astype(np.int64), p, (self.n_rows, n_draws)).astype(float)

    def in_user_units(self, y: Floats) -> Floats:
        return y if self.design.weights is None else y / self.trials

    def statsmodels_fit(self, fit: NullFit) -> Any:
        from mixedscore.models.to_statsmodels import glm_results

        if self.weights is None:
            return glm_results(self, fit, self.y)
        trials = self.weights[:, 0]
        return glm_results(self, fit, np.column_stack([self.y, trials - self.y]), rows=trials > 0)
