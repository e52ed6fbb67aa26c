import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import plain
from d2d_gym import InputError, Network, Scenario, evaluate, play

SIZES = [(3, 4), (4, 4), (1, 4), (3, 1), (1, 1), (2, 2)]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(("n", "k"), SIZES)
def test_a_saved_network_loads_whole(n, k, suffix):
    network = Scenario(num_subchannels=n, num_pairs=k).sample(0)
    network.save(f"a{suffix}")
    assert Network.load(f"a{suffix}") == network
    with pytest.raises(InputError, match="exists"):
        network.save(f"a{suffix}")


@pytest.mark.parametrize("vectors", ["row", "column"])
@pytest.mark.parametrize(("n", "k"), SIZES)
def test_matlabs_shapes(n, k, vectors):
    fields = plain.toy_fields(0, n, k)
    gain = fields["pair_gain"][..., 0] if k == 1 else fields["pair_gain"]
    scipy.io.savemat("a.mat", fields | {"pair_gain": gain, "notes": "mine"}, oned_as=vectors)
    assert Network.load("a.mat") == Network(**fields)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pair_bs_gain": np.ones((4, 3))}, r"pair_bs_gain has shape \(4, 3\)"),
        ({"pair_gain": np.ones((4, 4, 3))}, "pair_gain has shape"),
        ({"cellular_bs_gain": [1, np.nan, 1]}, r"cellular_bs_gain\[1\] is NaN"),
        ({"pair_gain": np.full((3, 4, 4), -90)}, "pair_gain.*probably dB"),
        ({"noise_mw": -121}, "noise_mw.*probably dBm"),
        ({"pair_gain": np.ones((3, 4, 4), complex)}, "pair_gain is complex"),
        ({"pair_gain": np.array([{}], object)}, "pair_gain holds object"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_bad_arrays_are_refused_by_name(changes, message):
    np.savez("a.npz", **plain.toy_fields(**changes))
    with pytest.raises(InputError, match=message):
        Network.load("a.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_cut_off_file_is_refused(name):
    Scenario(**plain.SMALL).sample(0).save(name)
    whole = Path(name).read_bytes()
    for length in (0, 100, len(whole) // 2, len(whole) - 200, len(whole) - 9):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name}.*cut off"):
            Network.load(name)


def test_a_huge_array_is_refused_from_its_header():
    header = {"descr": "<f8", "fortran_order": False, "shape": (50, 10**5, 10**5)}
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("pair_gain.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=r"pair_gain.*would need [\d,.]+ GB"):
        Network.load("a.npz")


def test_a_folder_is_played_and_evaluated():
    networks = [plain.toy(0), plain.toy(1, n=5)]
    networks[0].save("own/a.npz")
    networks[1].save("own/b.mat")
    env = plain.make(networks="own")
    played = {play(env, "greedy", seed).sum_rate for seed in range(12)}
    report = evaluate(["greedy", "optimal"], networks="own")
    assert played == {row["sum_rate"] for row in report.rows if row["policy"] == "greedy"}
    assert [row["network"] for row in report.rows[::2]] == ["a.npz", "b.mat"]
    assert report.summary[1]["sum_rate"] == pytest.approx(
        np.mean([*map(plain.best_sum_rate, networks)])
    )
    assert report.summary[0]["sum_rate_mbps"] is None
