"""Run agents on common channels."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ris_gym.checks import check_call, whole_number
from ris_gym.errors import InputError
from ris_gym.layout import Layout
from ris_gym.registration import DEFAULT_ID
from ris_gym.scores import Evaluation, Tally

MAX_BATCH = 100
# Some agents keep a rows × rows matrix for each episode, so large surfaces get smaller batches.
BATCH_ENTRIES = 2**21
MAX_STORED_RATES = 10**7


def episode_seed(seed: int, episode: int) -> int:
    """The env seed of one evaluation episode. Seeds below 2⁶⁴ are left to training."""
    return ((seed + 1) << 64) + episode


def evaluate(
    agents: Any,
    env: str | gym.Env[Any, Any] | gym.vector.VectorEnv = DEFAULT_ID,
    *,
    episodes: int | None = None,
    seed: int = 0,
    snapshots: Sequence[Any] | None = None,
    deterministic: bool = True,
    progress: Callable[[int], object] | None = None,
) -> Evaluation:
    """Play every agent on the same episodes, and score the true rate of each slot.

    Args:
        agents: A dict of agents by name, or one agent, which is then named "agent". An agent is
            anything with Stable-Baselines3's `predict`. It gets batches of observations.
        env: An id, or an env whose settings to use. Episodes run in batches on fresh copies. A
            wrapped or subclassed single env is played itself, one episode at a time.
        episodes: 100 by default, or one for each of `snapshots`.
        seed: Different seeds share no episode, with each other or with a training seed below 2⁶⁴.
        snapshots: One snapshot for each episode, as `reset` takes them.
        deterministic: Passed to `predict`.
        progress: Called with the number of decisions made since its last call.
    """
    from ris_gym.oracle import Reference

    seed = whole_number("seed", seed, low=0)
    episodes = count_episodes(episodes, snapshots)
    template: Any = gym.make(env) if isinstance(env, str) else env
    layout = layout_of(template)
    named = named_agents(agents, layout)
    horizon = episode_length(template)
    batch_size, make_batch = _batching(template, layout)

    tallies = {name: Tally(episodes, horizon, layout.rate_unit) for name in named}
    batch = None
    for first in range(0, episodes, batch_size):
        rows = slice(first, min(first + batch_size, episodes))
        seeds = [episode_seed(seed, episode) for episode in range(rows.start, rows.stop)]
        options = None if snapshots is None else {"snapshot": list(snapshots[rows])}
        if batch is None or batch.num_envs != len(seeds):
            batch = make_batch(len(seeds))
        for name, agent in named.items():
            if isinstance(agent, Reference):
                agent = agent.attached_to(batch)
            observations, _ = batch.reset(seed=seeds, options=options)
            state, tally = None, tallies[name]
            for slot in range(horizon):
                starts = np.full(len(seeds), slot == 0)
                began = time.perf_counter()
                decision = agent.predict(
                    observations, state=state, episode_start=starts, deterministic=deterministic
                )
                tally.seconds += time.perf_counter() - began
                if not isinstance(decision, tuple) or len(decision) != 2:
                    raise InputError(f"Agent {name!r}: predict must return (action, state).")
                actions, state = decision
                try:
                    observations, *_, info = batch.step(actions)
                except InputError as error:
                    raise InputError(
                        f"Agent {name!r}, given a batch of {len(seeds)} observations: {error}"
                    ) from None
                tally.add(rows, slot, info["snr"])
                if progress is not None:
                    progress(len(seeds))
    scores = {name: tallies[name].score(isinstance(named[name], Reference)) for name in named}
    return Evaluation(scores, layout.rate_unit)


def attribute_of(env: Any, name: str) -> Any:
    """An env's attribute, behind any wrappers or vector env. None if it has no such thing."""
    inner = getattr(env, "unwrapped", env)
    try:
        return getattr(inner, name) if hasattr(inner, name) else inner.get_attr(name)[0]
    except AttributeError:
        return None


def layout_of(env: Any) -> Layout:
    layout = attribute_of(env, "layout")
    if not isinstance(layout, Layout):
        raise InputError(f"Expected a ris-gym env, such as gym.make({DEFAULT_ID!r}), not {env!r}.")
    return layout


def count_episodes(episodes: int | None, snapshots: Sequence[Any] | None) -> int:
    if snapshots is not None and not isinstance(snapshots, Sequence | np.ndarray):
        raise InputError("snapshots must be a list, with one snapshot for each episode.")
    if episodes is None:
        episodes = 100 if snapshots is None else len(snapshots)
    episodes = whole_number("episodes", episodes, high=MAX_STORED_RATES)
    if snapshots is not None and len(snapshots) != episodes:
        raise InputError(
            f"episodes is {episodes}, but each of the {len(snapshots)} snapshots runs one episode. "
            "Drop episodes."
        )
    return episodes


def named_agents(agents: Any, layout: Layout) -> dict[str, Any]:
    named = dict(agents) if isinstance(agents, Mapping) else {"agent": agents}
    if not named:
        raise InputError("agents is empty. Give at least one.")
    for name, agent in named.items():
        if not callable(getattr(agent, "predict", None)):
            raise InputError(
                f"Agent {name!r} is {agent!r:.80}, which has no predict method. Give one agent, or "
                "a dict of them by name."
            )
        form = "predict(self, observation, state=None, episode_start=None, deterministic=False)"
        keywords = dict.fromkeys(("state", "episode_start", "deterministic"))
        check_call(f"Agent {name!r}", agent.predict, form, None, **keywords)
        own = getattr(agent, "layout", None)
        if isinstance(own, Layout) and own != layout:
            raise InputError(f"Agent {name!r} was made for {own}, and this env has {layout}.")
    return named


def episode_length(env: Any) -> int:
    inner = env.unwrapped
    if not hasattr(inner, "settings"):
        raise InputError("evaluate needs a single env or the native vector env, or an id.")
    length = getattr(inner, "_last_slot", inner.settings["horizon"])
    while env is not inner:
        if isinstance(env, gym.wrappers.TimeLimit):
            length = min(length, env._max_episode_steps)
        env = env.env
    return whole_number("In an evaluation, horizon", length, high=MAX_STORED_RATES)


def _batching(env: Any, layout: Layout) -> tuple[int, Callable[[int], Any]]:
    """The largest batch, and a function that makes a vector env of a given size."""
    from ris_gym.env import RISEnv
    from ris_gym.vector import RISVectorEnv

    if type(env) in (RISEnv, RISVectorEnv):
        entries = layout.num_rows * max(layout.num_rows, layout.num_antennas)
        size = max(1, min(MAX_BATCH, BATCH_ENTRIES // entries))
        return size, lambda count: RISVectorEnv(count, **env.settings)
    if isinstance(env, gym.vector.VectorEnv):
        raise InputError("evaluate cannot copy an altered vector env. Give it a single env.")
    return 1, lambda _: _BatchOfOne(env)


class _BatchOfOne:
    """A user's wrapped env, with the calls of a vector env that never closes it."""

    num_envs = 1

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._env = env
        self.unwrapped = env.unwrapped

    def reset(self, seed: list[int], options: dict[str, Any] | None) -> tuple[Any, None]:
        options = options and {"snapshot": options["snapshot"][0]}
        return np.asarray(self._env.reset(seed=seed[0], options=options)[0])[None], None

    def step(self, actions: Any) -> tuple[Any, dict[str, Any]]:
        observation, *_, info = self._env.step(actions[0])
        return np.asarray(observation)[None], {"snr": np.array([info["snr"]])}
