"""Speed and memory of the env, as in docs/speed.md. Run it on an idle Linux or macOS machine.

python scripts/benchmark_env.py [speed] [memory] [import] [soak]
"""

import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import ris_gym

ENV_ID = "RISStatCSI-v0"
ROUNDS = 41

Workload = Callable[[], float]  # runs once, and returns seconds for each unit of work


def single_steps(env_id: str, steps: int = 4000, **settings: Any) -> Workload:
    env = gym.make(env_id, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()

    def run() -> float:
        began = time.perf_counter()
        for _ in range(steps):
            if env.step(action)[3]:
                env.reset()
        return (time.perf_counter() - began) / steps

    return run


def repeated(call: Callable[[], object], calls: int, units: int) -> Workload:
    def run() -> float:
        began = time.perf_counter()
        for _ in range(calls):
            call()
        return (time.perf_counter() - began) / units

    return run


def compare(label: str, ours: Workload, theirs: Workload) -> None:
    """Alternate the two, so that both meet the same noise from the machine."""
    pairs = [(ours(), theirs()) for _ in range(ROUNDS + 1)][1:]
    ratio = statistics.median(first / second for first, second in pairs)
    first, second = (1e6 * statistics.median(times) for times in zip(*pairs, strict=True))
    fastest = [min(times) for times in zip(*pairs, strict=True)]
    print(f"{label}: {first:,.1f} us against {second:,.1f} us")
    print(
        f"    median ratio {ratio:.2f}; ratio of the fastest rounds {fastest[0] / fastest[1]:.2f}"
    )


def speed() -> None:
    compare("gym.make step / Pendulum-v1", single_steps(ENV_ID), single_steps("Pendulum-v1"))
    envs = gym.make_vec(ENV_ID, num_envs=256)
    envs.reset(seed=0)
    actions, rng = envs.action_space.sample(), np.random.default_rng(0)
    compare(
        "256-env step / standard_normal(256 * 340)",
        repeated(lambda: envs.step(actions), calls=202, units=200),  # two calls only reset
        repeated(lambda: rng.standard_normal(256 * 340), calls=200, units=200),
    )
    compare("K*N = 400 / K*N = 40", single_steps(ENV_ID, num_elements=200), single_steps(ENV_ID))


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def play(num_envs: int, horizon: int, steps: int) -> None:
    if num_envs == 1:
        single_steps(ENV_ID, steps, horizon=horizon)()
    else:
        envs = gym.make_vec(ENV_ID, num_envs=num_envs, horizon=horizon)
        envs.reset(seed=0)
        actions = envs.action_space.sample()
        repeated(lambda: envs.step(actions), steps, steps)()
    print(f"{num_envs} env(s), horizon {horizon:,}, {steps:,} steps: {peak_megabytes():.0f} MB")


def memory() -> None:
    for case in ("1 100 100", "1 1000000 1000000", "4096 100 202"):
        subprocess.run([sys.executable, __file__, "play", *case.split()], check=True)


def soak() -> None:
    run = single_steps(ENV_ID, 1_000_000)
    for millions in range(1, 11):
        run()
        print(f"{millions} million steps: {peak_megabytes():.1f} MB")


def import_time() -> None:
    def importing(module: str) -> Workload:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter()-t)"
        )
        return lambda: float(subprocess.check_output([sys.executable, "-c", code]))

    compare("import ris_gym / gymnasium", importing(ris_gym.__name__), importing("gymnasium"))


if __name__ == "__main__":
    benchmarks = {"speed": speed, "memory": memory, "import": import_time, "soak": soak}
    with threadpool_limits(1):
        if sys.argv[1:2] == ["play"]:
            play(*map(int, sys.argv[2:]))
        else:
            for name in sys.argv[1:] or ["memory", "speed", "import"]:
                benchmarks[name]()
