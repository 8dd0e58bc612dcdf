"""The models and the data, in words and counts."""

from collections.abc import Iterator

from mixedscore.design.records import Design, RandomTerm, Variable
from mixedscore.driver.findings import Setting
from mixedscore.models.joint.regression import Regression
from mixedscore.models.model import NullModel

_MOST_VARIABLES = 12  # named in the summary
_UNNAMED = "an array"
_SUBMODELS = {"ziformula": "Zeros", "dispformula": "Dispersion"}


def describe_setting(design: Design, model: NullModel) -> Setting:
    factors = (
        term.members if term.members and term.group.n_levels == 1 else term.group
        for term in design.terms
    )
    # A term with one row in each group correlates nothing.
    sharing = [term for term in design.terms if term.group.n_levels < design.n_rows]
    return Setting(
        formula=design.formula,
        null_formula=" + ".join([design.fixed_formula, *(term.label for term in design.kept)]),
        family=model.family,
        link=model.link,
        response=model.describe_response(),
        nobs=design.n_observations,
        n_dropped=int(design.n_dropped),
        n_groups={factor.name: factor.n_levels for factor in factors if factor.n_levels > 1},
        within=tuple(dict.fromkeys(map(_within, sharing or design.terms))),
        conditional=bool(design.kept),
        fixed=_fixed(design, len(model.coefficient_names)),
        weights="" if design.weights is None else design.weights_name or _UNNAMED,
        offset=" + ".join(name or _UNNAMED for name in design.offset_names),
        options=tuple(_options(design, model)),
        censored=model.distribution.is_censored,
        binary=model.distribution.has_trials
        and (model.weights is None or bool(model.weights.max() <= 1)),
    )


def _options(design: Design, model: NullModel) -> Iterator[tuple[str, str]]:
    if design.strata is not None and design.strata.n_levels > 1:
        yield (
            "Baseline",
            f"a hazard for each of {design.strata.n_levels:,} levels of {design.strata.name}",
        )
    is_hurdle = isinstance(model.distribution, Regression) and model.distribution.is_hurdle
    for keyword, submodel in design.submodels.items():
        kind = (" (a hurdle)" if is_hurdle else " (zero inflation)") * (keyword == "ziformula")
        yield _SUBMODELS[keyword], submodel.formula + kind
    options = design.options
    if options.known_dispersion is not None:
        yield "Dispersion", f"known to be {options.known_dispersion:g}"
    if options.threshold is not None:
        yield "Thresholds", options.threshold
    if (frequencies := options.frequencies) is not None:
        yield "Frequencies", frequencies if isinstance(frequencies, str) else _UNNAMED


def _fixed(design: Design, n_coefficients: int) -> str:
    """Show how each variable was read, since a factor can turn into numbers unseen."""
    variables, n_columns = design.fixed_variables, design.fixed.shape[1]
    shown = [f"{variable.name} ({_reading(variable)})" for variable in variables[:_MOST_VARIABLES]]
    if rest := variables[_MOST_VARIABLES:]:
        n_numeric = sum(not variable.n_levels for variable in rest)
        shown.append(f"and {len(rest):,} more ({n_numeric:,} numeric)")
    if not shown and n_columns < 2:
        shown = ["intercept only" if n_columns else "no terms"]
    total = f"{n_coefficients:,} coefficient{'s' * (n_coefficients != 1)}"
    return "; ".join(filter(None, [", ".join(shown), total]))


def _reading(variable: Variable) -> str:
    if not variable.n_levels:
        return "numeric"
    return f"{'ordered ' * variable.ordered}factor of {variable.n_levels:,} levels"


def _within(term: RandomTerm) -> str:
    if term.relatives is not None:
        return "between relatives"
    if term.members is not None:
        return f"between related levels of {term.members.name}"
    if term.group.n_levels > 1:
        return f"within {term.group.name}"
    return f"over {' and '.join(dict.fromkeys(term.column_names))}"
