"""What the summary says, once, for both text and HTML."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mixedscore.driver.findings import Findings
from mixedscore.report.conclusions import explain_zeros, read_together
from mixedscore.report.rounding import (
    LEVEL,
    count,
    format_error,
    format_pvalue,
    format_statistic,
)
from mixedscore.report.text import Block, Fields, Summary, Table, width
from mixedscore.structures import Covariance

SYMBOLS = {"combined": "S_S", "pairwise": "S_P", "overdispersion": "S_O"}
_METHODS = {
    "bootstrap": "parametric bootstrap",
    "large_sample": "large-sample approximation",
    "multiplier": "multiplier resampling",
}
_FITS = {"Laplace": "Laplace's approximation"}
_SHORT_FORMULA = 48  # columns; a longer one is not worth repeating
_SHAPE = "See .covariance() for the shape of the random effects at which the score peaks."
_DIRECTION = f"{_SHAPE} It is not an estimate; variance_components() gives estimates."
_RESIDUAL = "Residual"
_MOST_LISTED = 5  # entries under one label, so that the summary fits a screen


def summarize(findings: Findings) -> Summary:
    title = "Likelihood ratio test " if findings.is_ratio("combined") else "Score test "
    title += (
        "of added random effects, given those kept"
        if findings.setting.conditional
        else "that all variance components are zero"
    )
    # A test that could not be made gets no row. Its NaN and the reason stay in the result.
    made = findings.shown
    blocks: list[Block] = [Fields(list(_setting(findings)))]
    if made:
        blocks += _table(findings, made)
    blocks += [read_together(findings), *explain_zeros(findings)]
    combined = findings.tests["combined"]
    has_shares = len(combined.covariances) > 1 and combined.statistic > 0
    direction = _SHAPE if findings.setting.censored else _DIRECTION
    details = [("Direction", direction)] if combined.direction or has_shares else []
    if details := details + _listed("Notes", _notes(findings), "notes"):
        blocks.append(Fields(details))
    return Summary.of(title, blocks)


def _setting(findings: Findings) -> Iterator[tuple[str, str]]:
    setting = findings.setting
    yield "Model", setting.formula
    if setting.conditional:
        yield "Null", setting.null_formula
    elif width(setting.null_formula) <= _SHORT_FORMULA:
        yield "Null", f"{setting.null_formula} (no random effects)"
    else:
        yield "Null", "the same fixed part, and no random effects"
    if findings.kept_covariances:
        named = findings.kept_estimates.parameters if findings.kept_estimates else {}
        kept = [
            _structure(term, named) or _estimates(term, matrix)
            for term, matrix in findings.kept_covariances.items()
            if term != _RESIDUAL
        ]
        method = _FITS.get(findings.kept_method, findings.kept_method)
        fitted = f"estimated under the null by {method}"
        yield "Kept", fitted
        yield from _listed("", kept, "kept_covariances")
        if residual := _residual(findings):
            yield "", f"{_RESIDUAL}: {residual}"
    yield "Family", f"{setting.family}, {setting.link} link"
    described = {
        "Response": setting.response,
        **dict(setting.options),
        "Weights": setting.weights,
        "Offset": setting.offset,
        "Fixed": setting.fixed,
    }
    yield from ((label, text) for label, text in described.items() if text)
    data = count(setting.nobs, "row")
    if setting.n_dropped:
        data += f" ({setting.n_dropped:,} dropped)"
    groups = ", ".join(f"{n:,} levels of {name}" for name, n in setting.n_groups.items())
    yield "Data", f"{data}; {groups}" if groups else data
    method = _METHODS.get(findings.method, findings.method)
    if findings.shown:
        yield "Method", f"{method}, {count(findings.n_resamples, 'draw')}"


def _residual(findings: Findings) -> str:
    """The family's own parameter, named as in `variance_components`, if it was estimated."""
    linear = findings.kept_covariances.get(_RESIDUAL)
    variance = "" if linear is None else f"variance {linear.values[0, 0]:.5g}"
    if findings.kept_estimates is None:  # a pickle of format 1
        return variance
    # It comes last, and is in brackets if a column has taken its name.
    name, value = list(findings.kept_estimates.parameters.items())[-1]
    name = name.strip("()")
    if name.startswith("disp~"):
        return "see .null_parameters for the coefficients of dispformula"
    if name not in ("dispersion", "shape"):
        return ""
    return variance or f"{name} {'infinite' if np.isinf(value) else format(value, '.5g')}"


def _structure(term: str, parameters: Mapping[str, float]) -> str:
    """A term's own parameters, unless they are only entries of its covariance matrix."""
    prefix = f"{term} "
    own = {k.removeprefix(prefix): v for k, v in parameters.items() if k.startswith(prefix)}
    if all(name.startswith(("var(", "cov(")) for name in own):
        return ""
    shown = [f"{name} {value:.5g}" for name, value in own.items() if not np.isnan(value)]
    return f"{term}: {', '.join(shown)}"


def _estimates(term: str, covariance: Covariance) -> str:
    names, matrix = covariance.labels, covariance.values
    variances = np.diagonal(matrix)
    if len(names) == 1:
        return f"{term}: variance {variances[0]:.5g}"
    text = ", ".join(f"{name} {value:.5g}" for name, value in zip(names, variances, strict=True))
    deviations = np.sqrt(variances)
    correlations = [
        f"{matrix[i, j] / deviations[i] / deviations[j]:.2f}"
        + (f" ({names[i]}, {names[j]})" if len(names) > 2 else "")
        for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True)
        if deviations[i] and deviations[j]
    ]
    if 0 < len(correlations) <= 3:
        text += f"; correlation {', '.join(correlations)}"
    return f"{term}: variance {text}"


def _table(findings: Findings, tests: Sequence[str]) -> list[Block]:
    """The tests, and a caption for the column that the p-values rest on, if they need one."""
    heading, caption = _compared(findings)
    rows = [["Test", "Statistic", heading, "p-value", "Monte Carlo error"]]
    for test in tests:
        part = findings.tests[test]
        name = test if findings.setting.conditional else f"{test} ({SYMBOLS[test]})"
        values = map(format_statistic, (part.statistic, part.compared))
        rows.append([name, *values, format_pvalue(part), format_error(part)])
    if not heading:  # the column would repeat the statistic
        return [Table([row[:2] + row[3:] for row in rows])]
    return [Table(rows), caption]


def _compared(findings: Findings) -> tuple[str, str]:
    """The heading of the compared value, and its caption. Both are empty if it is the statistic."""
    robust = findings.is_studentized("pairwise")
    if findings.is_ratio("combined"):
        caption = (
            "The combined p-value rests on the likelihood ratio, shown under Compared: twice the "
            f"{findings.kept_method} log-likelihood that the tested terms add."
        )
        if len(findings.shown) > 1:
            caption += " Each other p-value rests on the adjusted score, shown there too."
        return "Compared", f"{caption} The Statistic column is the score test's."
    if findings.compare != "paper":
        caption = (
            "Adjusted, on which each p-value rests, allows for the fitted coefficients and for "
            "uneven clusters."
        )
        if "pairwise" in findings.shown:
            caption += " In the pairwise test it also allows for a wrong variance."
        return "Adjusted", caption
    if robust:
        return "Compared", (
            "Compared, on which each p-value rests, is the statistic itself, except that in the "
            "pairwise test it allows for a wrong variance."
        )
    return "", ""


def _notes(findings: Findings) -> list[str]:
    close = [
        test
        for test in findings.shown
        if abs(findings.tests[test].pvalue - LEVEL) < 2 * findings.tests[test].error
    ]
    # Why a test is missing matters only if it is the one that the user came for.
    shown = ("remark", "untestable") if findings.tests["combined"].reason else ("remark",)
    notes = [
        note.text
        for note in sorted(findings.notes, key=lambda note: not note.warn)
        if note.kind in shown
    ]
    if beyond := [test for test in findings.shown if findings.tests[test].is_beyond_draws]:
        notes.append(
            f"P-values too small for the draws to show come from splitting ({', '.join(beyond)}), "
            "the further simulation that min_pvalue asks for. They depend on the family being "
            "right."
        )
        if any(findings.tests[test].at_floor for test in beyond):
            notes[-1] += " A bound (<) is where splitting stopped, so it has no error to show."
    if close:
        notes.append(
            f"Other draws could put a p-value on the other side of {LEVEL} ({', '.join(close)}). "
            "Raise n_resamples to settle it."
        )
    return notes


def _listed(label: str, entries: Sequence[str], member: str) -> list[tuple[str, str]]:
    if len(entries) > _MOST_LISTED:
        shown = _MOST_LISTED - 1
        entries = [*entries[:shown], f"... and {len(entries) - shown} more: see .{member}"]
    return [("" if i else label, entry) for i, entry in enumerate(entries)]
