"""Files that a release wrote must open whole in every later one. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

from d2d_agents import train
from d2d_agents.runs.recipe import Recipe, read_recipe
from d2d_gym import Network, Report, Scenario, evaluate, make_policy, score
from plain import ROOT

V1 = ROOT / "tests/released/v1"
GREEDY_SUM_RATE = 85.66482895  # on the stored network, which is the stored scenario's seed 3


@pytest.fixture(autouse=True)
def copies(in_own_folder):
    shutil.copytree(V1, ".", dirs_exist_ok=True)


def greedy_sum_rate(network):
    return score(network, make_policy("greedy").allocate(network)).sum_rate


@pytest.mark.parametrize("name", ["scenario.toml", "scenario.json"])
def test_a_scenario_draws_the_same_network(name):
    assert greedy_sum_rate(Scenario.load(name).sample(3)) == pytest.approx(GREEDY_SUM_RATE)


@pytest.mark.parametrize("name", ["network.npz", "network.mat"])
def test_a_network_opens_whole(name):
    stored, drawn = Network.load(name), Scenario.load("scenario.toml").sample(3)
    assert greedy_sum_rate(stored) == pytest.approx(GREEDY_SUM_RATE)
    for field in ("pair_tx_m", "mean_pair_gain", "cellular_user", "bandwidth_hz"):
        assert getattr(stored, field) == pytest.approx(getattr(drawn, field), rel=1e-6, abs=0)


def test_results_open_and_repeat_with_their_runs():
    stored = Report.load("results")
    again = evaluate(**stored.settings)
    for old, new in zip(stored.rows, again.rows, strict=True):
        del old["time_ms"]
        assert {name: new[name] for name in old} == pytest.approx(old)


@pytest.mark.parametrize("run", ["rows", "graph"])
def test_a_run_resumes(run):
    before = Path(run, "validation.csv").read_text().splitlines()
    steps = json.loads(Path(run, "run.json").read_text())["recipe"]["steps"]
    train(run, resume=True, steps=steps + 1024)
    *kept, last = Path(run, "validation.csv").read_text().splitlines()
    assert kept == before
    assert last.startswith(f"{steps + 1024},")


def test_a_recipe_opens():
    recipe = Recipe(**read_recipe("recipe.json"))
    assert (recipe.network, recipe.width, len(recipe.mix)) == ("graph", 48, 16)


def test_results_of_version_1_name_the_reading_that_made_them():
    stored = Report.load("results")
    assert "mis-knapsack@mean_power=nominal+repair" in stored.settings["policies"].values()
    stored.save("again")
    assert Report.load("again") == stored
