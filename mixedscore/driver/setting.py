"""The models and the data, in words and counts."""

from mixedscore.design.records import Design, RandomTerm
from mixedscore.driver.findings import Setting
from mixedscore.models.model import NullModel


def describe_setting(design: Design, model: NullModel) -> Setting:
    factors = (
        term.members if term.members and term.group.n_levels == 1 else term.group
        for term in design.terms
    )
    # A term with one row in each group correlates nothing.
    sharing = [term for term in design.terms if term.group.n_levels < design.n_rows]
    adjustments = [
        text
        for text, values in (("with weights", design.weights), ("with an offset", design.offset))
        if values is not None
    ]
    return Setting(
        formula=design.formula,
        null_formula=" + ".join([design.fixed_formula, *(term.label for term in design.kept)]),
        family=model.family,
        link=model.link,
        response="; ".join(filter(None, [model.describe_response(), *adjustments])),
        nobs=design.n_rows,
        n_dropped=int(design.n_dropped),
        n_groups={factor.name: factor.n_levels for factor in factors if factor.n_levels > 1},
        within=tuple(dict.fromkeys(map(_within, sharing or design.terms))),
        conditional=bool(design.kept),
    )


def _within(term: RandomTerm) -> str:
    if term.relatives is not None:
        return "between relatives"
    if term.members is not None:
        return f"between related levels of {term.members.name}"
    if term.group.n_levels > 1:
        return f"within {term.group.name}"
    return f"over {' and '.join(term.column_names)}"
