"""References: they read what no agent may. Both are local searches, so neither is a proof."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ris_agents.base import surface_phases
from ris_agents.classical.relaxation import upper_bound
from ris_agents.linalg import ascend, best_column, divide, hermitian, power, unit_modulus
from ris_gym.checks import finite_array, fits_in_memory, whole_number
from ris_gym.errors import InputError
from ris_gym.evaluation import episode_seed
from ris_gym.oracle import Reference


class PhaseReference(Reference, ABC):
    _latest: tuple[Any, Any] = (None, None)

    @abstractmethod
    def solve(self, state: Any) -> tuple[np.ndarray, Any]:
        """θ [num_envs, rows] for the next slot, and the new state."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        batch_shape, layout = np.shape(observation)[:-1], self._engine.scenario.layout
        # A new observation while our env stood still must have come from another env.
        moment, seen = self._latest
        self._latest = (self._engine, self._engine.calls), np.array(observation)
        is_foreign = moment == self._latest[0] and not np.array_equal(seen, observation)
        is_ready = np.prod(batch_shape) == self._engine.num_envs and self._engine.has_started
        if is_foreign or not is_ready:
            raise InputError("A reference plays only the env that it was made for, after a reset.")
        theta, state = self.solve(state)
        return layout.action(surface_phases(layout, np.angle(theta))).reshape(
            *batch_shape, -1
        ), state


class PerfectCSI(PhaseReference):
    """Sees the slot, then iterates θ ← exp(j∠(HHᴴθ)) from its leading singular vectors."""

    def __init__(self, env: Any, seed: int = 0, restarts: int = 2, iterations: int = 20) -> None:
        super().__init__(env, seed)
        self.restarts = whole_number("restarts", restarts)
        self.iterations = whole_number("iterations", iterations)

    def solve(self, state: Any) -> tuple[np.ndarray, Any]:
        channel = self._engine.next_channels()
        channel = divide(channel, np.abs(channel).max(axis=(1, 2), keepdims=True))
        adjoint = np.ascontiguousarray(hermitian(channel))
        if channel.shape[1] >= channel.shape[2]:
            starts = channel @ np.linalg.eigh(adjoint @ channel)[1][..., -self.restarts :]
        else:
            starts = np.linalg.eigh(channel @ adjoint)[1][..., -self.restarts :]
        thetas = unit_modulus(starts)
        for _ in range(self.iterations):
            thetas = unit_modulus(channel @ (adjoint @ thetas))
        return best_column(thetas, power(adjoint @ thetas).sum(-2)), None


class StatisticalOptimum(PhaseReference):
    """Knows the true E[HHᴴ], and maximises the mean SNR from many starts.

    Its phases stay fixed unless the statistics move. Under drift it follows them in every slot.
    """

    def __init__(self, env: Any, seed: int = 0, restarts: int = 16, iterations: int = 100) -> None:
        super().__init__(env, seed)
        self.restarts = whole_number("restarts", restarts, high=1000)
        self.iterations = whole_number("iterations", iterations)
        model, layout = self._engine.scenario.model, self._engine.scenario.layout
        if not hasattr(model, "covariance"):
            raise InputError(
                "statistical-optimum needs the channel's true statistics. A trace has none, and a "
                "channel model needs a covariance(snapshot) method. perfect-csi works on both."
            )
        fits_in_memory("statistical-optimum", 64 * layout.num_rows**2, "It grows as (K·N)².")

    def solve(self, state: Any) -> tuple[np.ndarray, Any]:
        engine = self._engine
        snapshots = [engine.next_snapshot(env) for env in range(engine.num_envs)]
        if state is None or not engine.slot.any():
            theta = self.optimise(self.covariances(snapshots))
        else:
            theta, solved_for = state[0].copy(), state[1]
            moved = [env for env, old in enumerate(solved_for) if old is not snapshots[env]]
            if moved:
                last = theta[moved] if engine.slot[moved].all() else None
                theta[moved] = self.optimise(self.covariances([snapshots[i] for i in moved]), last)
        return theta, (theta, snapshots)

    def covariances(self, snapshots: list[Any]) -> np.ndarray:
        model: Any = self._engine.scenario.model
        rows = self._engine.scenario.layout.num_rows
        matrices = [model.covariance(snapshot) for snapshot in snapshots]
        stacked = finite_array("channel.covariance", matrices, allow_complex=True)
        if stacked.shape[1:] != (rows, rows):
            raise InputError(f"channel.covariance must be {(rows, rows)}, not {stacked.shape[1:]}.")
        return stacked

    def optimise(self, covariances: np.ndarray, last: np.ndarray | None = None) -> np.ndarray:
        """The best θ found for each covariance. `last` is a warm start, which needs less work."""
        blocks = self._independent_blocks(covariances)
        blocks = divide(blocks, np.abs(blocks).max(axis=(2, 3), keepdims=True)).astype(np.complex64)
        restarts, iterations = (self.restarts, self.iterations) if last is None else (3, 10)
        shape = (*blocks.shape[:-1], 2 * restarts)
        starts = blocks @ self.rng.standard_normal(shape, np.float32).view(np.complex64)
        theta = np.ones(covariances.shape[:2], np.complex64)
        rows = slice(blocks.shape[1] * blocks.shape[2])
        if last is not None:
            starts[..., 0] = last[:, rows].reshape(shape[:-1])
        best = ascend(blocks, starts, iterations)
        # A block's common phase leaves the mean SNR alone, and moves each slot's rate. Pin it.
        theta[:, rows] = (best * best[..., :1].conj()).reshape(len(theta), -1)
        return theta

    def _independent_blocks(self, covariances: np.ndarray) -> np.ndarray:
        """[batch, K, N, N] where surfaces are uncorrelated, so that each keeps its best restart."""
        layout = self._engine.scenario.layout
        size = layout.num_elements
        spans = [slice(start, start + size) for start in range(0, layout.num_phases, size)]
        blocks = np.stack([covariances[:, span, span] for span in spans], axis=1)
        inside = np.count_nonzero(blocks)
        if layout.direct_link:
            inside += np.count_nonzero(covariances[:, -1, -1])
        return blocks if inside == np.count_nonzero(covariances) else covariances[:, None]


def certify(env: Any, *, episodes: int = 100, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """How near `statistical-optimum` comes to the best mean SNR of any fixed phases.

    Returns its mean SNR and a certified upper bound, both linear and [episodes], at the start of
    the episodes that `evaluate` plays under `seed`. Both assume ideal, continuous phase shifters.
    """
    from ris_gym.env import RISEnv

    own_env = RISEnv(**StatisticalOptimum(env)._engine.scenario.settings)
    optimum, engine = StatisticalOptimum(own_env, seed), own_env._engine
    reached, bounds = np.zeros((2, whole_number("episodes", episodes, high=10**7)))
    for episode in range(len(reached)):
        own_env.reset(seed=episode_seed(seed, episode))
        covariance = optimum.covariances([engine.next_snapshot(0)]) * engine.scenario.power_ratio
        theta = np.exp(1j * np.angle(optimum.optimise(covariance)[0]).astype(np.float64))
        reached[episode] = np.vdot(theta, covariance[0] @ theta).real
        bounds[episode] = upper_bound(covariance[0], theta)
    return reached, bounds
