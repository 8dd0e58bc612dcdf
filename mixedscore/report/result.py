"""The object that a test returns. Pickles name this module and class, so neither may move."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd

from mixedscore.driver.findings import Findings
from mixedscore.errors import MixedScoreError, unknown_name
from mixedscore.models.estimates import Estimates
from mixedscore.report import frames, null_model
from mixedscore.report.rounding import format_pvalue, format_statistic
from mixedscore.report.storage import State, from_state, to_state
from mixedscore.report.summary import summarize
from mixedscore.report.text import Summary, printable
from mixedscore.scores.statistics import TESTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LinTest(NamedTuple):
    """Lin's (1997) test, which lets variances be negative and so has less power."""

    statistic: float
    df: int
    pvalue: float


class ScoreTestResult:
    """The outcome of `score_test`. Start with `summary`.

    A result never changes: every table it hands out is a new copy. It can be pickled, which
    computes its profiles and contributions, and opened by any later release.

    Examples
    --------
    >>> from mixedscore import load_dataset, score_test
    >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"), rng=1)
    >>> result.statistics.round(2).to_dict()
    {'combined': 7.84, 'pairwise': 7.84, 'overdispersion': nan}
    >>> result.nobs, result.n_groups
    (30, {'Batch': 6})
    """

    __slots__ = ("__weakref__", "_estimates", "_findings", "_null_fit")
    _findings: Findings
    _null_fit: Callable[[], Any]
    _estimates: Callable[[], Estimates]

    def __init__(self) -> None:
        raise TypeError("A ScoreTestResult is made by score_test(), not directly.")

    @classmethod
    def from_findings(cls, findings: Findings) -> Self:
        """For the package's own use."""
        result = cls.__new__(cls)
        result._bind(findings)
        return result

    def _bind(self, findings: Findings) -> None:
        object.__setattr__(self, "_findings", findings)
        object.__setattr__(self, "_null_fit", cache(partial(null_model.statsmodels_fit, findings)))
        object.__setattr__(self, "_estimates", cache(partial(null_model.estimates, findings)))

    @property
    def statistics(self) -> pd.Series:
        """The paper's S_S, S_P and S_O; NaN where not identifiable, with the reason in `notes`."""
        return frames.by_test(self._findings, "statistic", "statistic")

    @property
    def pvalues(self) -> pd.Series:
        """(1 + k) / (1 + B) for each test, where k of B null draws reach the observed value.

        With `min_pvalue`, a p-value that no draw reaches is estimated by splitting.
        """
        return frames.by_test(self._findings, "pvalue", "pvalue")

    @property
    def pvalue_errors(self) -> pd.Series:
        """The Monte Carlo standard error of each p-value."""
        return frames.by_test(self._findings, "error", "pvalue_error")

    @property
    def statistic(self) -> float:
        """The combined statistic, S_S."""
        return self._findings.tests["combined"].statistic

    @property
    def pvalue(self) -> float:
        """The p-value of the combined test."""
        return self._findings.tests["combined"].pvalue

    @property
    def gamma(self) -> pd.DataFrame:
        """The gamma that maximizes the paper's score, a row for each test.

        The columns are named ``"<term> <parameter>"``, and the rows can be passed as `grid`.
        It is NaN where the statistic is 0 or NaN. A parameter that the score does not depend on
        has an arbitrary value. With `given` it describes the whole formula, one step from the
        null fit, so it is not an estimate there either.
        """
        return frames.gamma(self._findings)

    @property
    def null_distribution(self) -> pd.DataFrame:
        """The null draws, a column for each test. Each is a null value of ``compared``."""
        return frames.draws(self._findings)

    @property
    def lin(self) -> LinTest:
        """Lin's (1997) unconstrained test, with its `statistic`, `df` and a chi-square `pvalue`.

        The statistic is t' I^-1 t for the combined score, and `df` is the rank of I. It needs
        independent rows under the null, so it is NaN with `given`.
        """
        from scipy.special import chdtrc

        statistic, df = self._findings.lin_statistic, self._findings.lin_df
        return LinTest(statistic, df, float(chdtrc(df, max(statistic, 0))) if df else np.nan)

    @property
    def null_fit(self) -> Any:
        """The model without random effects, as statsmodels results, built on first use.

        None with `given`: that null is a mixed model, and `null_parameters` has its estimates.
        None too where statsmodels has no such model: for restricted thresholds, a hurdle, the
        betabinomial and zero-inflated binomial, a `dispformula`, offset or `frequencies` that its
        model cannot take, or a Cox model with no coefficients or a negative time. Any other Cox
        model is a ``PHReg`` result, which has no ``aic``.

        A Gaussian model is a GLM too, so its residuals are ``resid_response``. Rows are labelled
        by their positions in your data. ``llf`` is `null_loglik`, and ``aic`` counts a dispersion
        or shape as a parameter, as R does. Under separation, the standard errors of the infinite
        coefficients mean nothing.
        """
        return self._null_fit()

    @property
    def null_loglik(self) -> float:
        """The null model's maximized log-likelihood, with its constants, as R's ``logLik``.

        R's value differs in two cases. For the gamma family R uses an approximate dispersion, and
        is a little lower. For gamma and inverse Gaussian it reads weights as frequencies, while
        here they are precisions. Separated rows add nothing, and Cox's is the partial likelihood.

        With `given` it is the restricted one where the fit is by REML, and otherwise Laplace's
        approximation, as in lme4. Restricted log-likelihoods can be compared only between models
        with the same fixed columns.
        """
        return self._estimates().loglik

    @property
    def null_parameters(self) -> pd.Series:
        """The null's coefficients, any kept variances, then its dispersion, shape or thresholds.

        Coefficients are named as in R. An aliased column has none, and one whose estimate is
        infinite shows as a large number. The other labels follow, and one that a column of yours
        has taken is put in brackets, as in ``(shape)``.

        - ``<term> var(x)`` and ``<term> cov(x, z)`` are the kept variances and covariances. A
          structure lists its own parameters, which are NaN if its variance is zero.
        - ``dispersion`` is the maximum likelihood estimate, or REML's in a linear model with
          `given`. For nbinom1, beta and betabinomial it is ``sigma()`` in glmmTMB.
        - ``shape`` is what ``glm.nb`` calls theta. It is infinite or huge if the fit is Poisson.
        - ``zi~x`` and ``disp~x`` are the coefficients of `ziformula` and `dispformula`. The second
          replace ``dispersion`` or ``shape``.
        - ``low|mid`` is the threshold between two categories. All are listed, as in ``Theta`` of
          ``clm``, however they are restricted.
        """
        named = self._estimates().parameters
        index = pd.Index(list(named), name="parameter")
        return pd.Series(list(named.values()), index, dtype=float, name="estimate")

    @property
    def kept_covariances(self) -> dict[str, pd.DataFrame]:
        """With `given`, the null's estimated covariances by kept term; otherwise empty.

        They are in the data's units. A linear model has the entry ``"Residual"`` too.
        """
        return frames.matrices(self._findings.kept_covariances)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._findings.setting.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows left out."""
        return self._findings.setting.n_dropped

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of levels of each grouping factor; empty for a single series or field."""
        return dict(self._findings.setting.n_groups)

    @property
    def method(self) -> str:
        """How the null distribution was drawn; never "auto"."""
        return self._findings.method

    @property
    def n_resamples(self) -> int:
        """The number of null draws."""
        return self._findings.n_resamples

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark and warning about this test, and the reason for each NaN."""
        return tuple(note.text for note in self._findings.notes)

    def covariance(self, which: str = "combined") -> dict[str, pd.DataFrame]:
        """W(gamma) at the maximum: a direction, not an estimate of variance.

        Parameters
        ----------
        which : {"combined", "pairwise", "overdispersion"}
            The test whose maximum is read.

        Returns
        -------
        dict of DataFrame
            By term, in the data's units, times the term's share if there are several. Only
            ratios have meaning. NaN where the statistic is 0 or NaN. A matrix of over 200
            rows is cut to its first 200, and ``attrs["full_size"]`` says how many it has.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Reaction ~ Days + (Days | Subject)", load_dataset("sleepstudy"))
        >>> result.covariance()["(Days | Subject)"].shape
        (2, 2)
        """
        return frames.matrices(self._findings.tests[_checked(which)].covariances)

    def profile(self, which: str = "combined") -> pd.DataFrame:
        """The standardized score X over a grid. The statistic is the supremum of max(X, 0)^2.

        Parameters
        ----------
        which : {"combined", "pairwise", "overdispersion"}
            The test whose score is shown.

        Returns
        -------
        DataFrame
            The columns of `gamma`, and ``X``. The grid is the test's own if it had one.
            Otherwise it covers gamma of up to two dimensions; beyond that it holds slices
            through the maximum, named in the column ``varied``. X is NaN where it is 0 / 0.
            The frame is empty for a NaN statistic, and with `given`.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"))
        >>> result.profile().round(2)
             X
        0  2.8
        """
        return frames.profile(self._findings, _checked(which))

    def contributions(self, which: str = "combined") -> pd.DataFrame:
        """Each cluster's part of X in the test that was made.

        The parts sum to the root of ``to_frame().compared``, or with ``compare="paper"`` to
        the root of the statistic. A likelihood ratio has no such parts, so with
        ``compare="likelihood_ratio"`` they are those of the adjusted score.

        Parameters
        ----------
        which : {"combined", "pairwise", "overdispersion"}
            The test whose score is split.

        Returns
        -------
        DataFrame
            Columns ``rows`` and ``contribution``, indexed by ``term`` and ``cluster``. A
            cluster is a group, a member of a known matrix or of a single family, a position in a
            single field, or else a row. A pair of rows counts half to each. The frame is empty
            where the total is 0 or NaN.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"))
        >>> result.contributions()["contribution"].idxmax()
        ('(1 | Batch)', 'E')
        """
        return frames.contributions(self._findings, _checked(which))

    def to_frame(self) -> pd.DataFrame:
        """The three tests as a table.

        Returns
        -------
        DataFrame
            A row for each test, with ``statistic``, ``compared``, ``pvalue`` and
            ``pvalue_error``. ``compared`` is what the null draws are compared with: the
            adjusted statistic, or with ``compare="paper"`` the statistic itself. For the
            pairwise test it is studentized, unless the method is "multiplier". With
            ``compare="likelihood_ratio"`` the combined row holds that ratio.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"))
        >>> list(result.to_frame())
        ['statistic', 'compared', 'pvalue', 'pvalue_error']
        """
        return frames.overview(self._findings)

    def summary(self) -> Summary:
        """The model, the three tests, and what they say together.

        Returns
        -------
        str
            Text of 80 columns, which a notebook shows as HTML.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"), rng=1)
        >>> "evidence of correlation within Batch" in result.summary()
        True
        """
        return summarize(self._findings)

    def plot(self, which: str = "combined") -> "Figure":
        """Draw X over gamma, the null distribution, and the clusters' contributions.

        The first panel shows the paper's score, with a star at its maximum, and is left out with
        `given`. The other two describe the test that was made, so their X can differ from it.
        Draws at 0 or off the scale are counted above their panel, and an observed value far
        beyond them is an arrow at the edge. Beyond 1,000 clusters in a term, only the highest
        and lowest of neighbouring clusters are drawn.

        Names in scripts that matplotlib's default font lacks need another
        ``rcParams["font.family"]``.

        Parameters
        ----------
        which : {"combined", "pairwise", "overdispersion"}
            The test to draw.

        Returns
        -------
        matplotlib.figure.Figure
            It is unknown to pyplot, so it needs no closing. A notebook shows it as the last line
            of a cell; elsewhere call its ``show()`` or ``savefig()``.

        Raises
        ------
        ImportError
            If matplotlib is not installed.

        Examples
        --------
        >>> from mixedscore import load_dataset, score_test
        >>> result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"))
        >>> len(result.plot().axes)
        3
        """
        test = _checked(which)
        from mixedscore.report.plots import draw

        return draw(self._findings, test)

    def __repr__(self) -> str:
        part = self._findings.tests["combined"]
        return (
            f"<ScoreTestResult of {printable(self._findings.setting.formula)}: "
            f"statistic {format_statistic(part.statistic)}, p-value {format_pvalue(part)}>"
        )

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be deleted.")

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> State:
        return to_state(self._findings)

    def __setstate__(self, state: State) -> None:
        self._bind(from_state(state))


def _checked(which: object) -> str:
    if not isinstance(which, str) or which not in TESTS:
        raise MixedScoreError(unknown_name("test", which, TESTS))
    return which
