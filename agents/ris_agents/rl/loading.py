"""From a run folder, or a policy in training, to an agent for the plain env."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from ris_agents.base import OnlineAgent, State
from ris_agents.env_config import differences
from ris_agents.registry import check_observes_enough
from ris_agents.rl import features
from ris_agents.rl.algorithms import CLASSES, policy_arguments
from ris_agents.rl.checkpoints import load_weights
from ris_agents.rl.policy import SharedPolicy
from ris_agents.rl.run_config import read_run, spaces_of
from ris_agents.rl.wrappers import element_spaces
from ris_gym.built_in import BuiltInAgent
from ris_gym.errors import InputError
from ris_gym.layout import Layout, action_space, observation_space


class SharedAgent(OnlineAgent):
    """Plays the shared policy's mean action, and keeps the features' memory in its state."""

    def __init__(self, layout: Layout, policy: Any) -> None:
        super().__init__(layout)
        self._networks = policy.mlp_extractor

    def initial_state(self, batch: int) -> State:
        return features.initial_memory(self.layout, batch)

    def update(self, state: State, revealed: np.ndarray) -> State:
        inputs, state = features.observe(self.layout, state, revealed)
        with torch.no_grad():
            increments = self._networks.forward_actor(torch.from_numpy(inputs).flatten(1))
        return features.turn(state, np.clip(increments.numpy(), -1, 1))


class MlpAgent(BuiltInAgent):
    """A Stable-Baselines3 policy that was trained on the bare env."""

    def __init__(self, layout: Layout, policy: Any) -> None:
        super().__init__(seed=0)
        self.layout, self.predict = layout, policy.predict


def as_agent(policy: Any, layout: Layout) -> Any:
    return (SharedAgent if isinstance(policy, SharedPolicy) else MlpAgent)(layout, policy)


def load_agent(folder: Path, layout: Layout) -> Any:
    config, trained_spaces = read_run(folder)
    if config.policy == "shared":
        check_observes_enough(f"The shared policy in {folder}", layout)
        build, spaces, arguments = SharedPolicy, element_spaces(layout), {}
    else:
        if mismatch := differences(trained_spaces, spaces_of(layout)):
            raise InputError(
                f"{folder} was trained for other spaces: {mismatch}. An MLP fits only its own."
            )
        build = CLASSES[config.algo].policy_aliases["MlpPolicy"]
        spaces = observation_space(layout), action_space(layout)
        arguments = policy_arguments(config.algo)
    with torch.random.fork_rng(devices=[]):  # loading must not move the user's own random stream
        policy = build(*spaces, lambda _: 0.0, **arguments)
    load_weights(folder, policy)
    return as_agent(policy, layout)
