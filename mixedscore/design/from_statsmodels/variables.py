"""How patsy or formulaic read each variable of a fitted model."""

from typing import Any

from mixedscore.design.records import Variable


def fit_variables(model: Any) -> tuple[Variable, ...]:
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    factors = dict.fromkeys(f for term in getattr(spec, "terms", ()) for f in term.factors)
    if (infos := getattr(spec, "factor_infos", None)) is not None:
        return tuple(Variable(f.name(), len(infos[f].categories or ())) for f in factors)
    states = getattr(spec, "encoder_state", {})
    return tuple(
        Variable(f.expr, len(states[f.expr][1].get("categories", ())))
        for f in factors
        if f.expr in states
    )
