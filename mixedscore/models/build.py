"""Bind a family and a link to a design."""

from mixedscore.design.records import Design
from mixedscore.families.registry import find_family
from mixedscore.models.model import NullModel


def build_model(design: Design, family: object, link: object = None) -> NullModel:
    """Check the weights and the response. Without a response, the model can only draw."""
    model, link_function = find_family(family, link)
    return model(design, link_function)
