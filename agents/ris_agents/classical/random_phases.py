"""The baseline that learns nothing."""

import numpy as np

from ris_agents.base import OnlineAgent, State


class RandomPhases(OnlineAgent):
    """Fresh uniform phases in every slot."""

    needs_channel = False

    def initial_state(self, batch: int) -> State:
        return {"phases": np.zeros((batch, self.layout.num_rows))}

    def update(self, state: State, revealed: np.ndarray) -> State:
        return {"phases": self.random_phases(len(revealed))}
