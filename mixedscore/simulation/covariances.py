"""Match the user's covariances to the random terms."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mixedscore.design.records import RandomTerm
from mixedscore.errors import MixedScoreError
from mixedscore.simulation.coefficients import labelled, quoted, respelt
from mixedscore.structures import Component


def match_covariances(components: Sequence[Component], covariances: Any) -> list[Any]:
    """A covariance for each term, as yet unchecked."""
    return list(map(_by_column, components, _match(components, covariances)))


def _match(components: Sequence[Component], covariances: Any) -> list[Any]:
    terms = [component.term for component in components]
    labels = [term.label for term in terms]
    by_name = labelled(covariances)
    if by_name is None:
        return _spread(labels, covariances, "covariances")
    named = {key: _terms_named(terms, key) for key in by_name}
    if len(terms) == 1 and _describes_one_term(components[0], named):
        return [covariances]

    rule = f"The random terms are: {quoted(labels)}. Name each by that label or by its group."
    found: dict[str, Any] = {}
    for key, own in named.items():
        if not own:
            raise MixedScoreError(f"covariances names {key!r}, which is no random term. {rule}")
        if twice := [label for label in own if label in found]:
            raise MixedScoreError(f"covariances gives {twice[0]} twice. {rule}")
        found.update(zip(own, _spread(own, by_name[key], f"covariances[{key!r}]"), strict=True))
    if lacking := [label for label in labels if label not in found]:
        raise MixedScoreError(f"covariances lacks {quoted(lacking)}; write 0 for no effect. {rule}")
    return [found[label] for label in labels]


def is_zero(covariance: object) -> bool:
    """A plain 0 switches off a term of any structure."""
    return isinstance(covariance, Real) and not isinstance(covariance, bool) and covariance == 0


def _describes_one_term(component: Component, named: dict[Any, list[str]]) -> bool:
    """Tell {"variance": 1, "rho": 0.5}, or variances by column, from {"group": ...}."""
    if len(named) == 1 and all(named.values()):
        return False
    term = component.term
    if component.has_named_variances and not any(named.values()):
        return True
    keys = respelt(named, term.column_names).keys()
    return not keys.isdisjoint(("variance", *component.names, *term.column_names))


def _by_column(component: Component, covariance: Any) -> Any:
    """A structure takes variances by column as a Series, and a dict as its parameters."""
    if not isinstance(covariance, Mapping) or "variance" in covariance:
        return covariance
    by_column = respelt(covariance, component.term.column_names)
    if by_column.keys().isdisjoint(component.term.column_names):
        return covariance
    return pd.Series(by_column)


def _spread(labels: Sequence[str], value: Any, what: str) -> list[Any]:
    """Share out a list among terms, in order."""
    is_list = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray | pd.Series) and value.ndim == 1 and labelled(value) is None
    )
    if is_list and len(value) == len(labels):
        return list(value)
    if len(labels) == 1 or is_zero(value):
        return [value] * len(labels)
    raise MixedScoreError(
        f"{what} must be a list with an entry for each of the {len(labels)} terms "
        f"{quoted(labels)}, not {value!r}. `||` and `/` stand for several independent terms."
    )


def _terms_named(terms: Sequence[RandomTerm], key: object) -> list[str]:
    if not isinstance(key, str):
        return []
    text = _squeezed(key)
    if exact := [term.label for term in terms if _squeezed(term.label) in (text, f"({text})")]:
        return exact
    # lme4 calls the inner groups of a/b "b:a".
    parts = sorted(text.split(":"))
    return [term.label for term in terms if sorted(_squeezed(_group(term)).split(":")) == parts]


def _group(term: RandomTerm) -> str:
    ungrouped = term.members is not None and term.group.name == "1"
    return term.members.name if term.members is not None and ungrouped else term.group.name


def _squeezed(text: str) -> str:
    return "".join(text.replace("`", "").split())
