"""Gymnasium environments, single and batched. `SB3VecEnv` loads Stable-Baselines3, so it loads on first use."""

from typing import TYPE_CHECKING, Any

from stockgym.envs.single import InventoryEnv
from stockgym.envs.vector import InventoryVectorEnv

if TYPE_CHECKING:
    from stockgym.envs.sb3 import SB3VecEnv

__all__ = ["InventoryEnv", "InventoryVectorEnv", "SB3VecEnv"]


def __getattr__(name: str) -> Any:
    if name == "SB3VecEnv":
        from stockgym.envs.sb3 import SB3VecEnv

        return SB3VecEnv
    raise AttributeError(f"module 'stockgym.envs' has no attribute {name!r}")
