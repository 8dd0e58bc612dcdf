"""The ordinal family. `y` numbers the categories from 0, and thresholds replace the intercept."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.design.records import Design, Response
from mixedscore.errors import DataError, MixedScoreError, Note, SizeError
from mixedscore.families.checks import list_levels, numeric_response, refuse_rows
from mixedscore.families.cumulative import CumulativeLikelihood
from mixedscore.families.ordinal_scores import certain_rows, ordinal_scores
from mixedscore.families.probability_links import CLOGLOG, LOGIT, PROBIT, ProbabilityLink
from mixedscore.models.base import Family, quiet
from mixedscore.models.columns import Columns
from mixedscore.models.model import LIMIT, NullFit, RowScores, Status
from mixedscore.models.newton import Point, maximize

MAX_CATEGORIES = 200
MAX_ROW_THRESHOLDS = 100_000_000  # rows x thresholds; three such arrays are kept


class Ordinal(Family):
    family = "ordinal"
    links = (LOGIT, PROBIT, CLOGLOG)
    link_function: ProbabilityLink
    parameter = "thresholds"
    has_thresholds = True
    refit_cost = 5
    categories: tuple[str, ...]

    def __init__(self, design: Design, link: ProbabilityLink) -> None:
        super().__init__(design, link)
        self.kept_columns = _without_intercept(design.fixed)
        self.coefficient_names = tuple(design.fixed_names[j] for j in self.kept_columns)

    @cached_property
    def columns(self) -> Columns:
        with np.errstate(all="ignore"):
            return Columns.orthogonal(self.design.fixed[:, self.kept_columns], centred=True)

    @property
    def likelihood(self) -> CumulativeLikelihood:
        return CumulativeLikelihood(self.columns, self.link_function)

    def read_response(self, response: Response) -> Floats:
        name, levels = response.name, response.levels
        if levels is None:
            values = numeric_response(response, self.family)
            rule = (
                "The ordinal family needs whole numbers or an ordered categorical. If these are "
                "categories, convert them with pandas.Categorical(values, ordered=True)."
            )
            uneven = np.abs(values - np.rint(values)) > 1e-6
            refuse_rows(self.design, uneven, values, f"The response {name!r}", rule)
        elif not response.ordered and not set(levels) <= {"False", "True"}:
            raise DataError(
                f"The response {name!r} holds labels with no order ({list_levels(levels)}), and "
                "the ordinal family needs one. List them from lowest to highest: "
                f"pandas.Categorical(data[{name!r}], categories=[...], ordered=True)."
            )
        present, codes = np.unique(np.rint(response.values), return_inverse=True)
        limit = min(MAX_CATEGORIES, 1 + MAX_ROW_THRESHOLDS // self.n_rows)
        if len(present) > limit:
            raise SizeError(
                f"The response {name!r} has {len(present):,} categories, and with {self.n_rows:,} "
                f"rows the ordinal family takes at most {limit}. Merge neighbouring categories, or "
                "use a family for counts or measurements."
            )
        self.categories = tuple(f"{v:.0f}" if levels is None else levels[int(v)] for v in present)
        self.extra_names = tuple(f"{low}|{high}" for low, high in pairwise(self.categories))
        if levels is not None and (unused := [v for v in levels if v not in self.categories]):
            text = (
                f"Categories of {name!r} with no rows were left out: {list_levels(tuple(unused))}."
            )
            self.notes = (Note(text),)
        return codes.astype(float)

    def read_parameter(self, value: object) -> Floats:
        try:
            thresholds = np.atleast_1d(np.asarray(value, dtype=float))
        except (TypeError, ValueError):
            thresholds = np.zeros(0)
        usable = thresholds.ndim == 1 and thresholds.size and np.isfinite(thresholds).all()
        if not (usable and (np.diff(thresholds) > 0).all()):
            raise MixedScoreError(
                "The ordinal family needs `thresholds`: increasing numbers, one fewer than the "
                f"categories, such as [-1, 0, 1]. Got {value!r}."
            )
        return thresholds[:, None]

    def check_variation(self) -> None:
        if len(self.categories) == 1:
            raise self.constant_response(repr(self.categories[0]))

    def describe_response(self) -> str:
        names = self.categories
        shown = names if len(names) <= 7 else (*names[:3], "...", names[-1])
        return f"{len(names)} categories, {' < '.join(shown)}"

    @quiet
    def fit(self, y: Floats, start: NullFit | None = None) -> NullFit:
        size, n_draws, width = len(self.categories), y.shape[1], self.columns.width
        cells = y.astype(np.intp) * n_draws + np.arange(n_draws)
        counts = np.bincount(cells.ravel(), minlength=size * n_draws).reshape(size, n_draws)
        # An empty category is left out; its thresholds then meet, or go to infinity at an end.
        rank = np.cumsum(np.sign(counts), axis=0)
        if rank[-1].min() < size:
            y = (rank - 1.0).take(cells)
        coefficients, extras = np.zeros((width, n_draws)), np.zeros((size - 1, n_draws))
        eta, status = np.zeros(y.shape), np.full(n_draws, Status.SEPARATED, dtype=np.intp)
        for n_present in np.unique(rank[-1][rank[-1] > 1]):
            draws = np.flatnonzero(rank[-1] == n_present)
            part = y if len(draws) == n_draws else y.take(draws, 1)
            point, converged = maximize(self.likelihood, part, self._start(counts[:, draws], start))
            status[draws] = np.where(
                converged, self.likelihood.separation(part, point), Status.FAILED
            )
            end = np.full((1, len(draws)), LIMIT)
            padded = np.vstack([-end, point.parameters[width:], end])
            extras[:, draws] = np.take_along_axis(padded, rank[:-1, draws], axis=0)
            coefficients[:, draws] = point.parameters[:width]
            if len(draws) == n_draws:
                eta = point.eta
            else:
                eta[:, draws] = point.eta
        if (failed := status == Status.FAILED).any():
            eta[:, failed], extras[:, failed] = 0.0, 0.0
        return NullFit(coefficients, extras, eta, status)

    def _start(self, counts: Ints, start: NullFit | None) -> Point:
        """Start draws that have the same number of categories with rows."""
        n_draws = counts.shape[1]
        present: Ints = np.nonzero(counts.T)[1].reshape(n_draws, -1).T
        if start is not None and start.status[0] < Status.SEPARATED:
            known = start.extras[:, 0]
            if np.abs(known).max() < LIMIT and (np.diff(known) > 0).all():
                if counts.all():
                    return Point(np.vstack([start.coefficients, start.extras]), start.eta)
                coefficients = np.repeat(start.coefficients, n_draws, axis=1)
                thresholds = (known[present[:-1]] + known[present[1:] - 1]) / 2
                return Point(
                    np.vstack([coefficients, thresholds]), np.repeat(start.eta, n_draws, 1)
                )
        offset = np.zeros((self.n_rows, 1)) if self.offset is None else self.offset
        coefficients = np.repeat(self.fixed.T @ offset / -self.n_rows, n_draws, axis=1)
        eta = offset + self.columns.times(coefficients)
        shares = np.take_along_axis(counts, present, axis=0).cumsum(axis=0)[:-1] / self.n_rows
        thresholds = self.link_function.predictor(shares) + offset.mean()
        return Point(np.vstack([coefficients, thresholds]), eta)

    def separated_rows(self, fit: NullFit) -> Bools:
        return certain_rows(self.link_function, fit)[:, 0]

    @quiet
    def row_scores(self, y: Floats, fit: NullFit) -> RowScores:
        return ordinal_scores(self.link_function, y, fit)

    @quiet
    def log_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        parameters = np.vstack([np.zeros((self.columns.width, extras.shape[1])), extras])
        density = self.likelihood.height(y, Point(parameters, eta))
        return np.where(np.isnan(density), -np.inf, density)

    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        uniform = rng.random((self.n_rows, n_draws))
        y = np.zeros(uniform.shape)
        for threshold in extras:
            y += uniform >= self.link_function.mean(threshold - eta)
        return y

    def user_parameters(self, fit: NullFit) -> tuple[Floats, Floats]:
        return self.to_user @ fit.coefficients, fit.extras + self.columns.shift @ fit.coefficients

    def statsmodels_fit(self, fit: NullFit) -> Any:
        from mixedscore.models.to_statsmodels import ordered_results

        return ordered_results(self, fit)


@quiet
def _without_intercept(fixed: Floats) -> Ints:
    """Drop the intercept, or else the first of the columns that add up to one."""
    everything = np.arange(fixed.shape[1])
    if (constant := fixed.min(axis=0) == fixed.max(axis=0)).any():
        return everything[~constant]
    columns = Columns.orthogonal(fixed)
    share = np.linalg.solve(columns.matrix.T @ columns.matrix, columns.matrix.sum(axis=0))
    if np.abs(columns.matrix @ share - 1).max() > 1e-7:
        return everything
    parts = np.abs(columns.to_user @ share) * np.linalg.norm(fixed, axis=0)
    return np.delete(everything, np.argmax(parts > 1e-3 * parts.max()))
