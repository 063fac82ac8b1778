"""The `perishable-pair` scenario."""

from stockgym.families.base import Family
from stockgym.models.perishable_pair import PerishablePair


class PerishablePairFamily(Family):
    """Stock that ages."""

    model: PerishablePair
