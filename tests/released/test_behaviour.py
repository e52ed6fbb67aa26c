"""What a release did, every later one does. Never regenerate the stored arrays."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from sb3_contrib import MaskablePPO

from d2d_agents import D2DVecEnv, PairPolicy
from d2d_gym import make_policy, score
from released import replay

V1 = Path(__file__).with_name("v1")
SB3_OBJECTIVE = 189.33221073  # of the stored model, on seed 5 of the "usual" cell


def stored(name, prefix=""):
    with np.load(V1 / name) as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@pytest.mark.parametrize("form", replay.FORMS)
@pytest.mark.parametrize("task", replay.TASKS)
def test_a_trajectory_repeats(task, form):
    shutil.copy(V1 / "network.npz", ".")
    old = stored("trajectories.npz", f"{task}/{form}/")
    new = replay.trajectory(task, form, old["action"])
    assert new.keys() == old.keys()
    for name, values in old.items():
        assert new[name].dtype == values.dtype, name
        np.testing.assert_allclose(new[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", sorted({key.split("/")[0] for key in stored("allocations.npz")}))
def test_a_policy_allocates_as_it_did(name):
    # Release 1 read the paper's average power wrongly. That reading is now an option.
    grouping = "knapsack" in name or "coloring" in name
    policy = make_policy(name, **({"mean_power": "nominal"} if grouping else {}))
    for cell, old in stored("allocations.npz", f"{name}/").items():
        assert np.array_equal(policy.allocate(replay.CELLS[cell].sample(5)), old), cell


def test_a_model_that_sb3_saved_loads_plays_and_goes_on_learning():
    network = replay.CELLS["usual"].sample(5)
    model = MaskablePPO.load(V1 / "sb3-model.zip", device="cpu")
    for agent in (model, PairPolicy.load(V1 / "sb3-policy.pt", device="cpu")):
        played = score(network, make_policy(agent, mask_violations=False).allocate(network))
        assert played.objective == pytest.approx(SB3_OBJECTIVE)
    with pytest.warns(UserWarning, match="mask_violations"):  # which release 1 did not record
        make_policy(model)
    model.set_env(D2DVecEnv("D2DSubchannel-v0", 256, num_pairs=20, episode="subchannel"))
    before = model.num_timesteps
    assert model.learn(1, reset_num_timesteps=False).num_timesteps == before + 256 * 32


@pytest.mark.parametrize("name", ["Subchannel", "Shortlist"])
def test_a_stored_spec_makes_the_same_environment(name):
    spec = EnvSpec.from_json((V1 / f"spec-{name.lower()}.json").read_text())
    first = stored("trajectories.npz", f"{name}-charge/single/")["reset.0"][0]
    assert gym.make(spec).reset(seed=3)[0] == pytest.approx(first)
    assert gym.make_vec(spec, 2).reset(seed=3)[0][0] == pytest.approx(first)
