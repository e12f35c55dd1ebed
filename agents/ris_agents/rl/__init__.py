"""Tools for training your own agents. `SB3VecEnv` needs the [rl] extra, and loads on first use."""

from typing import TYPE_CHECKING, Any

from ris_agents.extras import require_rl
from ris_agents.rl.wrappers import ElementFeatures

if TYPE_CHECKING:
    from ris_agents.rl.vec_env import SB3VecEnv

__all__ = ["ElementFeatures", "SB3VecEnv"]


def __getattr__(name: str) -> Any:
    if name != "SB3VecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_rl(name)
    from ris_agents.rl.vec_env import SB3VecEnv

    return SB3VecEnv
