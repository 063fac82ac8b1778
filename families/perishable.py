"""The `perishable` scenario."""

from stockgym.families.base import Family
from stockgym.models.perishable import Perishable


class PerishableFamily(Family):
    """Stock that ages."""

    model: Perishable
