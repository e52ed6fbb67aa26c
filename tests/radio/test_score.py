import copy
import math
import pickle

import numpy as np
import pytest

import plain
from d2d_gym import InputError, Network, Scenario, score


def test_sinrs_match_another_simulator():
    """Values from gym-d2d (Cotton and Chaczko) in free space at 2.1 GHz."""
    users = np.array([100, 200j, -300])
    tx = np.array([200 + 200j, -200 - 200j, 300 - 100j, -100 + 350j])
    rx = np.array([210 + 200j, -200 - 215j, 312 - 84j, -105 + 350j])

    def gain(offset_m):
        return (299_792_458 / (4 * math.pi * 2.1e9 * np.abs(offset_m))) ** 2

    network = Network(
        pair_gain=[gain(rx[:, None] - tx)] * 3,
        pair_bs_gain=[gain(tx)] * 3,
        cellular_bs_gain=gain(users),
        cellular_pair_gain=gain(users[:, None] - rx),
        pair_power_mw=np.full((3, 4), 10),
        cellular_power_mw=np.full(3, 10**2.3),
        noise_mw=10**-12.145,
        interference_cap_mw=1,
        max_power_mw=200,
    )
    allocation = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], bool)
    result = score(network, allocation)
    assert 10 * np.log10(result.cellular_sinr) == pytest.approx([19.021, 16.979, 14.679], abs=1e-3)
    expected_db = [14.134, 14.732, 13.484, 25.076]
    assert 10 * np.log10(result.pair_sinr[allocation]) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize("penalty", ["forfeit", 0, 1.5])
@pytest.mark.parametrize("seed", range(4))
def test_score_matches_a_plain_loop(seed, penalty):
    network = Scenario(num_pairs=9, num_subchannels=12).sample(seed)
    allocation = np.random.default_rng(seed).random((12, 9)) < 0.4
    sets = list(enumerate(map(plain.members, allocation)))
    result = score(network, allocation, penalty)
    over = [plain.load_mw(network, *s) > network.interference_cap_mw for s in sets]
    assert result.violations == sum(over) > 0
    assert result.objective == pytest.approx(
        sum(plain.objective(network, *s, penalty) for s in sets), rel=1e-12
    )
    assert result.sum_rate == pytest.approx(
        sum(plain.objective(network, *s, 0) for s in sets), rel=1e-12
    )
    assert result.cellular_rate == pytest.approx(
        sum(plain.cellular_rate(network, *s) for s in sets), rel=1e-12
    )
    assert not result.feasible


def test_breaking_the_budget_is_infeasible():
    network = plain.toy(pair_power_mw=np.ones((3, 4)), max_power_mw=2, interference_cap_mw=99)
    allocation = np.ones((3, 4), bool)
    assert (score(network, allocation).over_budget, score(network, allocation).feasible) == (
        4,
        False,
    )
    allocation[0] = False
    assert score(network, allocation).feasible


@pytest.mark.parametrize(
    "allocation", [np.ones((4, 3)), np.full((3, 4), 0.5), np.full((3, 4), np.nan), None]
)
def test_bad_allocations_are_named(allocation):
    with pytest.raises(InputError, match="allocation"):
        score(plain.toy(), allocation)


def test_a_network_cannot_change():
    fields = plain.toy_fields()
    network = Network(**fields)
    fields["pair_gain"][:] = 0
    assert network.pair_gain.all()
    for twin in (network, copy.deepcopy(network), pickle.loads(pickle.dumps(network))):
        with pytest.raises(ValueError, match="read-only"):
            twin.pair_gain[0] = 1
    with pytest.raises(AttributeError):
        network.noise_mw = 2


def test_missing_means_are_averages_over_subchannels():
    network = plain.toy()
    assert np.array_equal(network.mean_pair_gain, network.pair_gain.mean(axis=0))
    assert np.array_equal(network.mean_pair_bs_gain, network.pair_bs_gain.mean(axis=0))
