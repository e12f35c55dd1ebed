"""Every suitable agent on every id, as the Markdown table in docs/results.md."""

import gymnasium as gym
from joblib import Parallel, delayed

import ris_agents
import ris_gym

IDS = [env_id for env_id in gym.registry if env_id.startswith("RISStatCSI")]
AGENTS = ["random", "beam-bandit", "ssca", "adam", "smm", "covariance", "ppo"]
REFERENCES = ["statistical-optimum", "perfect-csi"]
EPISODES = 600


def cell(env_id: str, name: str) -> str:
    env = gym.make(f"ris_gym:{env_id}")
    try:
        agent = ris_agents.make(name, env)
    except ris_gym.InputError:
        if env.unwrapped.layout.observes_channel:
            raise
        return "–"
    mean, _, high = ris_gym.evaluate(agent, env, episodes=EPISODES)["agent"].mean_rate
    return f"{mean:.3f} ± {high - mean:.3f}"


if __name__ == "__main__":
    print(f"| Agent | {' | '.join(f'`{env_id}`' for env_id in IDS)} |\n|{'---|' * (len(IDS) + 1)}")
    for name in AGENTS + REFERENCES:
        cells = Parallel(n_jobs=2)(delayed(cell)(env_id, name) for env_id in IDS)
        print(
            f"| `{name}`{' (reference)' * (name in REFERENCES)} | {' | '.join(cells)} |", flush=True
        )
