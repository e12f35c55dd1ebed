"""Files that a release wrote. Never write them again: add a file for each new format."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ris_agents
from support import ENV_ID, STORED, UNIT_BUDGET, episode_channels, rates_in, read_json


def test_results_repeat(cli):
    cli("compare --out again --config", STORED / "results-format-1.json")
    for name, rates in rates_in(STORED / "results-format-1.json").items():
        assert rates_in("again/results.json")[name] == pytest.approx(rates, rel=1e-3)


def test_a_trace_plays():
    env = gym.make(ENV_ID, trace=STORED / "trace-format-1.npz", **UNIT_BUDGET)
    # It was made from a static G = [[1], [2j]], h = [t + 1j, 3] and h_d = [1j·t], for t = 0, 1, 2.
    expected = [[[t - 1j], [6j], [-1j * t]] for t in range(3)]
    assert np.array_equal(episode_channels(env), expected)


def test_a_run_acts_and_resumes(cli):
    shutil.copytree(STORED / "run-format-1", "run")
    env = gym.make(ENV_ID, num_surfaces=1, num_elements=4, num_antennas=1)
    action, _ = ris_agents.make("run", env).predict(np.ones(8, np.float32), deterministic=True)
    np.testing.assert_allclose(action, [0.04977, -0.008539, -0.034838, 0.020794], atol=1e-5)
    assert "after 6,400 steps" in cli("train --resume --steps 6400 --out run").out


def test_a_sweep_goes_on(cli):
    shutil.copytree(STORED / "sweep-format-1", "s")
    sweep = "sweep --vary num_paths=1,2 --set horizon=2 --episodes 2 --agents smm --out s"
    assert "1 were already done" in cli(sweep).out
    stored = read_json(STORED / "sweep-format-1/cells/0000.json")["agents"]["smm"]["mean_rate"]
    assert repr(stored) in Path("s/sweep.csv").read_text()
