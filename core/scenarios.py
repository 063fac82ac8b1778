"""The table of built-in scenarios, and the way from a name or a file to a model."""

from __future__ import annotations

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium

from stockgym.errors import InputError, unknown
from stockgym.family import family_class
from stockgym.formats.atomic import write_atomically
from stockgym.formats.pomdp_file import pomdp_text
from stockgym.plugins import load_installed

if TYPE_CHECKING:
    from stockgym.families.base import Family
    from stockgym.models.base import Model

EPISODE_STEPS = 1000
"""Where episodes are truncated. No finite horizon is longer."""


class Entry(NamedTuple):
    """A row of the table of scenarios: a model, its Gymnasium id, and the line that `stockgym list` prints."""

    model: str | type[Model]
    """Ours are `module:Class` within `stockgym.models`, as text so that listing scenarios compiles nothing."""
    environment: str
    summary: str


SCENARIOS = {
    "counts": Entry("counts:Counts", "stockgym/NoisyCounts-v0", "Stock that is known only through noisy counts"),
    "censored": Entry("censored:Censored", "stockgym/CensoredDemand-v0", "Markov demand, seen only through sales"),
    "substitution": Entry(
        "substitution:Substitution", "stockgym/Substitution-v0", "Two items; some who miss the first buy the second"
    ),
    "two-item": Entry("two_item:TwoItem", "stockgym/TwoItem-v0", "Two items with fixed demand and random switching"),
    "zipkin": Entry("zipkin:Zipkin", "stockgym/LostSales-v1", "Lost sales with a lead time, by average cost"),
    "lost-sales": Entry(
        "lost_sales:LostSales", "stockgym/LostSales-v0", "zipkin, with orders cut to a limit from the optimal policy"
    ),
    "dual-sourcing": Entry("dual_sourcing:DualSourcing", "stockgym/DualSourcing-v0", "A slow supplier and a dear one"),
    "chain": Entry("network:Network", "stockgym/Network-v0", "Stock points in a row, or any tree of them"),
    "warehouse": Entry("network:Warehouse", "stockgym/Network-v0", "A warehouse with three stores, or any tree"),
    "perishable": Entry(
        "perishable:Perishable", "stockgym/Perishable-v0", "Stock that ages, and is wasted when too old"
    ),
    "perishable-pair": Entry(
        "perishable_pair:PerishablePair",
        "stockgym/PerishablePair-v0",
        "Two items that age; one stands in for the other",
    ),
    **{
        f"direct-{number}": Entry(
            f"direct_instances:Direct{number}", "stockgym/DirectDelivery-v0", f"Direct deliveries to {size} customers"
        )
        for number, size in enumerate((3, 3, 3, 4, 5, 5, 6, 6), 1)
    },
    "tours": Entry("tours:Tours", "stockgym/Tours-v0", "One vehicle's tours, with demand known only from its past"),
    "transship": Entry("transship:Transship", "stockgym/Transshipment-v0", "Tours, with transshipment for shortages"),
    "pomdp": Entry("pomdp:Pomdp", "stockgym/Pomdp-v0", "Your own arrays or .pomdp file; by default, the tiger problem"),
}


def scenario(source: str | os.PathLike[str] | Model, /, **keys: Any) -> Model:
    """Make a model.

    Args:
        source: The name of a scenario, the path of a scenario file, or a model.
        **keys: Values in place of those that the source has.
    """
    from stockgym.models.base import Model

    if isinstance(source, Model):
        return source.replace(**keys)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a file or a model, not {source!r}")
    if isinstance(source, str) and is_scenario(source):
        return model_class(source)(**keys)
    path = Path(source)
    if not (path.suffix or len(path.parts) > 1 or os.path.lexists(path)):
        raise unknown_scenario(str(source))
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a scenario; a run goes to eval, or to train --resume")
    if path.suffix == ".py":
        raise InputError(f"{path} is a program, not a scenario; give its model's name, and add --import {path}")
    return _from_file(path, keys)


def _from_file(path: Path, keys: dict[str, Any]) -> Model:
    """The model of a scenario file, with `keys` changed. Paths in the file count from its folder."""
    from stockgym.formats.scenario_file import read_scenario_file

    name, stored = read_scenario_file(path)
    if (stored | keys).get("discount", 0) is None:
        raise InputError(f"{path} has no discount; add a line such as 'discount: 0.95', or set the key discount")
    try:
        found = model_class(name)
        paths = {key: str(path.parent / stored[key]) for key in found.file_keys if isinstance(stored.get(key), str)}
        return found.changed(stored | paths, keys)
    except InputError as error:
        place = f"{path} with the given keys" if keys else str(path)
        raise type(error)(f"{place}: {error}") from None


def export(model: str | os.PathLike[str] | Model, path: str | os.PathLike[str]) -> None:
    """Write a scenario as a new `.pomdp` file with the same optimum. Costs are written as negative rewards."""
    from stockgym.models.flattening import flattened

    model = scenario(model)
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is left as it is; choose another name")
    negated = ", with its costs negated" if model.sense == "cost" else ""
    comment = f"The {model.name} scenario of stockgym{negated}."
    text = pomdp_text(model.discount, *flattened(model).arrays(), comment)
    write_atomically(Path(path), text.encode())


def is_scenario(name: str) -> bool:
    """Whether a name is in the table. Installed packages are asked for their models only if it is not there yet."""
    if name not in SCENARIOS:
        load_installed()
    return name in SCENARIOS


def unknown_scenario(name: str) -> InputError:
    """The error for a name that is not in the table."""
    error = unknown("scenario", name, SCENARIOS)
    if str(error).endswith("?"):
        return error
    return InputError(f"{error}; or for your own, give --import a file that calls stockgym.register")


def model_class(name: str) -> type[Model]:
    """The class of a scenario. Only the table above decides what is imported."""
    if not is_scenario(name):
        raise unknown_scenario(name)
    listed = SCENARIOS[name].model
    if not isinstance(listed, str):
        return listed
    module, attribute = listed.split(":")
    found: type[Model] = getattr(import_module(f"stockgym.models.{module}"), attribute)
    return found


def families() -> Iterator[type[Family]]:
    """The family of each scenario in turn. Each is loaded as it is reached."""
    return (family_class(model_class(name)) for name in SCENARIOS)


def register(model: type[Model], environment: str, summary: str = "") -> None:
    """Add your own model to the table of scenarios, and to Gymnasium.

    Args:
        model: A subclass of `Model`. Its `name` becomes the scenario's.
        environment: The id for `gymnasium.make`, such as `me/Backlog-v0`.
        summary: The line that `stockgym list` prints.
    """
    from stockgym.models.base import Model

    if not (isinstance(model, type) and issubclass(model, Model) and hasattr(model, "name")):
        raise InputError(f"register takes a subclass of Model that has a name, not {model!r}")
    known = SCENARIOS.get(model.name)
    if known and (isinstance(known.model, str) or known.environment != environment):
        raise InputError(f"there is already a scenario {model.name}; give your model another name")
    if not known and environment in gymnasium.registry:
        raise InputError(f"there is already an environment {environment}; choose another id")
    SCENARIOS[model.name] = Entry(model=model, environment=environment, summary=summary)
    register_environments()


def register_environments() -> None:
    """Give each environment id to Gymnasium, with the first scenario that names it as its default."""
    for name, entry in SCENARIOS.items():
        if entry.environment not in gymnasium.registry:
            gymnasium.register(
                entry.environment,
                entry_point="stockgym.envs.single:InventoryEnv",
                vector_entry_point="stockgym.envs.vector:InventoryVectorEnv",
                max_episode_steps=EPISODE_STEPS,
                kwargs={"scenario": name},
            )
