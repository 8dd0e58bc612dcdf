"""Gamma for a whole formula: a share for each term if there are several, then each term's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats
from mixedscore.structures.component import Component, Covariance
from mixedscore.structures.parameters import Parameter, Shares, count_axes, from_unit, split


@dataclass(frozen=True)
class Description:
    """One direction in readable forms. NaN, and no text, stand for what is undefined."""

    gamma: Floats  # as named by `gamma_columns`
    lines: tuple[str, ...]  # "term: words", for each term with something to say
    covariances: dict[str, Covariance]  # by term: its share times its W(gamma)


def flat_names(columns: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    return tuple(f"{term} {parameter}" for term, parameter in columns)


def gamma_columns(components: Sequence[Component]) -> tuple[tuple[str, str], ...]:
    shares = [(c.term.label, "share") for c in components if len(components) > 1]
    return (*shares, *((c.term.label, name) for c in components for name in c.names))


def all_parameters(components: Sequence[Component]) -> tuple[Parameter, ...]:
    own = tuple(parameter for component in components for parameter in component.parameters)
    if len(components) == 1:
        return own
    return (Shares(flat_names(gamma_columns(components)[: len(components)])), *own)


def split_gamma(components: Sequence[Component], gamma: Floats) -> tuple[Floats, list[Floats]]:
    """The terms' shares, and each term's own parameters, along the last axis."""
    if len(components) == 1:
        return np.ones((*gamma.shape[:-1], 1)), [gamma]
    shares, *own = split(gamma, [len(components), *(len(c.names) for c in components)])
    return shares, own


def stacked_theta(components: Sequence[Component], gamma: Floats) -> Floats:
    """Theta for all terms when sigma_T is 1: points x k -> points x d."""
    shares, own = split_gamma(components, gamma)
    return np.hstack([shares[:, [i]] * c.theta(own[i]) for i, c in enumerate(components)])


def middle(component: Component) -> Floats:
    """A gamma to stand in where a term has no variance, so that any would do."""
    unit = np.full((1, count_axes(component.parameters)), 0.5)
    return np.asarray(from_unit(component.parameters, unit)[0])


def describe(
    components: Sequence[Component], theta: Floats, locations: Sequence[Floats]
) -> Description:
    """Read one draw of a maximum over the components' own domains.

    `theta` has length d, and `locations` holds a vector for each component.
    """
    totals = np.zeros(len(components))
    own = [np.full(len(component.names), np.nan) for component in components]
    pieces = split(theta, [component.basis.size for component in components])
    for i, (component, piece) in enumerate(zip(components, pieces, strict=True)):
        if np.isfinite(piece).all() and piece.any():
            totals[i], own[i] = component.locate(piece, locations[i])
    return describe_shares(components, totals / (totals.sum() or np.nan), own)


def describe_shares(
    components: Sequence[Component], shares: Floats, own: list[Floats]
) -> Description:
    """Read a gamma that is split into the terms' shares and their own parameters."""
    several = len(components) > 1
    lines, covariances = [], {}
    for component, share, gamma in zip(components, shares, own, strict=True):
        label = component.term.label
        defined = gamma if share > 0 else middle(component)
        covariances[label] = component.covariance(defined).times(share)
        if share > 0 and (text := component.text(gamma)):
            lines.append(f"{label}: {text}")
    gamma = np.concatenate([shares if several else shares[:0], *own])
    return Description(gamma, tuple(lines), covariances)
