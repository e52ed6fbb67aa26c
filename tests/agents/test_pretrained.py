import pytest

from d2d_agents.runs.recipe import Recipe, read_recipe
from d2d_agents.runs.store import Settings
from d2d_gym import evaluate
from d2d_gym.envs.admission.task import SUBCHANNEL_ID
from plain import ROOT

FOLDER = ROOT / "agents/d2d_agents/shipped/pretrained"


def test_the_weights_are_small_and_come_from_the_shipped_recipe():
    recipe = Settings.read(FOLDER).recipe
    assert recipe == Recipe(**read_recipe("pretrained"))
    assert recipe.env_id == SUBCHANNEL_ID == "D2DSubchannel-v0"
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 1e6


@pytest.mark.parametrize(("pairs", "objective"), [(50, 1352.59), (100, 1735.16)])
def test_the_score_on_fixed_networks(pairs, objective):
    report = evaluate(["pretrained", "local-search"], networks=8, seed=1, num_pairs=pairs)
    agent, rival = report.summary
    # Another BLAS may round a near tie the other way.
    assert agent["objective"] == pytest.approx(objective, rel=2e-4)
    assert agent["over_cap"] == 0
    assert agent["objective"] > rival["objective"]
