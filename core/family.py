"""The way from a model to its family, which shared code asks for all that differs between models.

A model's class names its family in `declared_by`. Families live in `stockgym.families`, above the solvers, agents and
scorers that they tie together, so this module is the one place that reaches up to them, and it does so on first use.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

from stockgym.errors import unknown

if TYPE_CHECKING:
    from stockgym.families.base import Family
    from stockgym.models.base import Model

Item = TypeVar("Item")

OVERRIDABLE = {
    "features": "features",
    "stock_worth": "stock_worth",
    "windfall": "reward_baseline",
    "reward_baseline": "reward_baseline",
    "reimagine": "resample_hidden_state",
    "resample_hidden_state": "resample_hidden_state",
    "learning_discount": "learning_discount",
    "for_training": "for_training",
    "describe": "describe",
    "coordinates": "coordinates",
    "policy_maps": "policy_maps",
}
"""What a model's class may define for itself, each with the attribute of its family that it then takes the place of."""


def family_of(model: Model) -> Family:
    """The model's family, with the aids that the model's class defines for itself in place of the family's."""
    family = declared_family(model)
    for name in _own_aids(type(model)):
        setattr(family, OVERRIDABLE[name], getattr(model, name))
    return family


def declared_family(model: Model) -> Family:
    """The model's family as it is declared, whatever the model's class overrides."""
    return family_class(type(model))(model)


def family_class(model: type[Model]) -> type[Family]:
    """The family that a class of models names."""
    declared = model.declared_by
    return _imported(declared) if isinstance(declared, str) else declared


@cache
def _imported(path: str) -> type[Family]:
    module, name = path.split(":")
    family: type[Family] = getattr(import_module(module), name)
    return family


@cache
def _own_aids(model: type[Model]) -> tuple[str, ...]:
    """The names in `OVERRIDABLE` that a class, or a parent below `Model`, defines."""
    parents = [parent for parent in model.__mro__ if parent.__module__ != "stockgym.models.base"]
    return tuple(name for name in OVERRIDABLE if any(name in vars(parent) for parent in parents))


class Catalogue(Mapping[str, Item]):
    """Methods or rules by name: some that serve every model, and those that the scenarios' families declare.

    Args:
        noun: What an item is called in an error.
        shared: Those that serve every model.
        declared: Gives those of one family.
        families: Gives the families of all scenarios. It is called only for a name that is not found otherwise.
    """

    def __init__(
        self,
        noun: str,
        shared: Mapping[str, Item],
        declared: Callable[[type[Family]], Mapping[str, Item]],
        families: Callable[[], Iterator[type[Family]]],
    ) -> None:
        self._noun = noun
        self._shared = shared
        self._declared = declared
        self._families = families

    def find(self, name: str, model: Model) -> Item:
        """The item of that name in the model's family; or else another family's, which will say what it needs."""
        own = self._declared(family_class(type(model)))
        if name in own:
            return own[name]
        if name not in self:
            raise unknown(self._noun, name, {**self, **own})
        return self[name]

    def _tables(self) -> Iterator[Mapping[str, Item]]:
        yield self._shared
        yield from map(self._declared, self._families())

    def __getitem__(self, name: str) -> Item:
        for table in self._tables():
            if name in table:
                return table[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for table in self._tables() for name in table))

    def __len__(self) -> int:
        return sum(1 for _ in self)
