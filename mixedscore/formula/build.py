"""Text and a table to a Design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import DataError, FormulaError, MixedScoreError, unknown_name
from mixedscore.formula.algebra import TermList, expand
from mixedscore.formula.bars import Bar, split
from mixedscore.formula.design import Design, TermSyntax
from mixedscore.formula.fixed import read_fixed
from mixedscore.formula.frames import Table
from mixedscore.formula.functions import FUNCTIONS
from mixedscore.formula.nodes import Constant, Node, is_bar, names_in
from mixedscore.formula.parser import parse
from mixedscore.formula.random_terms import check_matrices, read_random, require_random
from mixedscore.formula.response import read_response, require_response, response_columns
from mixedscore.formula.sample import Sample
from mixedscore.formula.scope import Scope

_EXAMPLE = "'y ~ x + (1 | group)'"


def build_design(
    formula: str,
    data: Any,
    *,
    syntax: Mapping[str, TermSyntax],
    weights: Any = None,
    offset: Any = None,
    matrices: Mapping[str, Any] | None = None,
    given: str | None = None,
    missing: str = "drop",
    needs_response: bool = True,
) -> Design:
    """Read a mixed-model formula on a table.

    `syntax` names the covariance structures. Without `needs_response` the response is not read,
    and its columns need not exist.
    """
    left, right = parse_text(formula, "The formula", _EXAMPLE)
    if left is None and needs_response:
        raise FormulaError(f"The formula has no response. Put it left of ~, as in {_EXAMPLE}.")
    fixed_node, bars = split(right, syntax)
    fixed_node = fixed_node or Constant(1.0)
    kept_bars = read_given(given, syntax)
    sample = open_sample(data, missing)
    response_inputs = set() if left is None else set(names_in(left))
    fixed = expand(fixed_node, [name for name in sample.table.names if name not in response_inputs])
    if not bars:
        raise FormulaError(
            f"The formula has no random term, so there is nothing to test. Add one, as in "
            f"'{left or 'y'} ~ {str(fixed_node)[:60]} + (1 | group)'."
        )
    _check_roles(left, right, fixed, bars, sample)
    matrices = check_matrices(matrices, [*bars, *kept_bars])

    response_names, trials = response_columns(left)
    if left is not None and needs_response:
        require_response(left, sample)
    all_trials = None if needs_response or trials is None else _require_trials(trials, sample)
    sample.require_terms(fixed)
    require_random([*bars, *kept_bars], sample)
    offsets = {str(node): sample.scope.column_of_numbers(node) for node in fixed.offsets}
    if offset is not None:
        offsets["offset"] = sample.require_argument(offset, "offset")
    all_weights = None if weights is None else sample.require_argument(weights, "weights")
    if all_weights is not None:
        sample.exclude(all_weights == 0, "of weight zero")
    rows = sample.close(missing)

    response = read_response(left, sample) if left is not None and needs_response else None
    terms = read_random(bars, sample, matrices)
    kept = read_random(kept_bars, sample, matrices)
    part = read_fixed(fixed, sample)
    parts = [sample.finite(values, name) for name, values in offsets.items()]
    return Design(
        formula=" ".join(formula.split()),
        fixed_formula=f"{left or ''} ~ {fixed_node}".strip(),
        response=response,
        fixed=part.matrix,
        fixed_names=part.names,
        offset=sum(parts, np.zeros(len(rows))) if parts else None,
        weights=None if all_weights is None else positive_weights(all_weights, sample),
        terms=terms,
        rows=rows,
        n_dropped=sample.table.n_rows - len(rows),
        fixed_factors=part.factors,
        kept=kept,
        response_names=response_names,
        trials=None if all_trials is None else sample.finite(all_trials, trials).copy(),
        notes=tuple(dict.fromkeys(sample.scope.notes)),
    )


def parse_text(text: Any, what: str, example: str) -> tuple[Node | None, Node]:
    if not isinstance(text, str):
        raise FormulaError(f"{what} must be text such as {example}, not a {type(text).__name__}.")
    if not text.strip():
        raise FormulaError(f"{what} is empty. Write something like {example}.")
    return parse(text)


def random_terms_only(text: Any, what: str, syntax: Mapping[str, TermSyntax]) -> list[Bar]:
    left, right = parse_text(text, what, "'(1 | group)'")
    fixed, bars = split(right, syntax)
    if left is not None or fixed not in (None, Constant(1.0)) or not bars:
        raise FormulaError(
            f"{what} must hold random terms only, such as '(1 | group)', but it is {text!r}."
        )
    return bars


def read_given(given: Any, syntax: Mapping[str, TermSyntax]) -> list[Bar]:
    return [] if given is None else random_terms_only(given, "given", syntax)


def open_sample(data: Any, missing: str) -> Sample:
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise MixedScoreError(unknown_name("value of missing", missing, ("drop", "raise")))
    table = Table(data)
    if not table.n_rows:
        raise DataError("The data have no rows. Check the file, and any filter applied to it.")
    scope = Scope(table, FUNCTIONS)
    if table.looks_shifted():
        scope.note(
            f"The last column, {table.names[-1]!r}, is empty and the index holds values, as when "
            "read_csv shifts the columns of a file whose rows end in a separator. If so, read it "
            "with index_col=False.",
            warn=True,
        )
    return Sample(scope)


def positive_weights(weights: Floats, sample: Sample) -> Floats:
    weights = sample.finite(weights, "weights")
    if (negative := weights < 0).any():
        first = int(negative.argmax())
        raise DataError(
            f"weights must not be negative, but {sample.describe_row(first)} has "
            f"{weights[first]:g}. Use 0 to leave a row out."
        )
    return weights.copy()


def _require_trials(trials: Node, sample: Sample) -> Floats:
    values = sample.scope.numbers(trials)
    if values.ndim:
        sample.require(trials)
    return np.broadcast_to(values, sample.n_rows)


def _check_roles(
    left: Node | None, right: Node, fixed: TermList, bars: list[Bar], sample: Sample
) -> None:
    """Catch formulas that are legal, but almost never what was meant."""
    main_effects = {fixed.text(term) for term in fixed.terms if len(term) == 1}
    if str(left) in main_effects:
        raise FormulaError(f"The response {left} is also a predictor. Remove it from the right.")
    if is_bar(right) and bars[-1].left.terms:
        sample.scope.note(
            f"As in lme4, a bar without brackets takes the whole right side: it was read as "
            f"({right}), with only an intercept fixed. Brackets end a term: y ~ x + (1 | g).",
            warn=True,
        )
    if "." in names_in(right):
        for name in {str(node): None for bar in bars for node in bar.group}:
            if name in main_effects:
                sample.scope.note(
                    f"As in lme4, '.' puts the grouping column {name} in the fixed part too. To "
                    f"leave it out, write '. - {name}'.",
                    warn=True,
                )
