"""The supremum over gamma of the standardized score, for a batch of draws."""

from mixedscore.supremum.search import Supremum

__all__ = ["Supremum"]
