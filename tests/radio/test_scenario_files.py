import codecs
from pathlib import Path

import numpy as np
import pytest

from d2d_gym import InputError, Scenario
from plain import make

LAYOUT = (
    "type,x_m,y_m,rx_x_m,rx_y_m\ncellular,100.5,-20,,\npair,200,50.25,230,60\npair,-90,10,-99,55\n"
)
POSITIONS = {
    "cellular_m": [[100.5, -20]],
    "pair_tx_m": [[200, 50.25], [-90, 10]],
    "pair_rx_m": [[230, 60], [-99, 55]],
}


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"pair_distance_m": [10, 50], "bs_path_loss": {"model": "uma", "los": "never"}},
        {"layout": POSITIONS, "device_path_loss": "radio.test_channel:free_space_db"},
    ],
)
def test_a_saved_scenario_loads_again(fields, suffix):
    scenario = Scenario(**fields)
    scenario.save(f"cell{suffix}")
    assert Scenario.load(f"cell{suffix}") == scenario
    with pytest.raises(InputError, match="exists"):
        scenario.save(f"cell{suffix}")


def test_a_no_break_space_is_a_space():
    Path("cell.toml").write_text("num_pairs =\u00a05", encoding="utf-8")
    assert Scenario.load("cell.toml").num_pairs == 5


def test_keywords_override_files_and_presets():
    Path("cell.toml").write_text("Num_Pairs = 5\r\n\r\nnum-subchannels = 3\r\n", encoding="utf-16")
    assert make(scenario="cell.toml", num_pairs=6).scenario == Scenario(
        num_pairs=6, num_subchannels=3
    )
    assert Scenario.load("small", num_subchannels=4).num_cellular == 4
    presets = [
        Scenario.load(name) for name in ("paper", "small", "short-range", "cell-edge", "dense")
    ]
    assert presets[0] == Scenario()
    assert len(set(presets)) == 5


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "num_pair = 5", "'num_pair'; did you mean"),
        ("a.toml", "num_pairs 5", "line 1"),
        ("a.toml", "format_version = 2", "Upgrade"),
        ("a.toml", "format_version = 0", "whole number from 1"),
        ("a.toml", "", "empty"),
        ("a.json", '{"num_pairs": 5, "num_pairs": 6}', "twice"),
        ("a.json", '{"cell_radius_m": NaN}', "cell_radius_m is nan"),
        ("a.json", '{"num_pairs": 5', "damaged"),
        ("a.json", '{"num_pairs": 5,}', "trailing comma"),
        ("a.json", '{"num_pairs": "5"}', "num_pairs is '5'"),
    ],
)
def test_bad_scenario_files_are_named(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        Scenario.load(name)


@pytest.mark.parametrize(
    "content",
    [
        LAYOUT.encode(),
        codecs.BOM_UTF8 + LAYOUT.upper().encode(),
        LAYOUT.replace(",", "\t").encode("utf-16"),
        LAYOUT.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        ("Köse's café survey\n,,,,\n\n" + LAYOUT.replace("\n", "\n,,,,\n")).encode("cp1252"),
        b"note,RX y (m),rx_x,Y,X,Type\n"
        b'"a, b",,,-20,100.5,Cellular\n,60,230,50.25,200,pair\n,55,-99,10,-90,D2D\n',
        b"type,x,y,rx_x,rx_y\nbs,1000,0\ncellular,1100.5,-20\npair,1200,50.25,1230,60\npair,910,10,901,55",
    ],
)
def test_spreadsheet_exports_give_the_same_layout(content):
    Path("site").mkdir()
    Path("site/layout.csv").write_bytes(content)
    Path("site/cell.toml").write_text('layout = "layout.csv"')
    assert (
        Scenario(layout="site/layout.csv")
        == Scenario.load("site/cell.toml")
        == Scenario(layout=POSITIONS)
    )


def test_a_layout_keeps_its_positions_and_redraws_the_channel():
    first, second = (Scenario(layout=POSITIONS).sample(seed) for seed in (0, 1))
    assert first.pair_tx_m.tolist() == second.pair_tx_m.tolist() == POSITIONS["pair_tx_m"]
    assert not np.isin(first.mean_pair_gain, second.mean_pair_gain).any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAYOUT.replace("230", "far"), r"line 3, column 4 \(rx_x_m\) is 'far'"),
        (LAYOUT.replace("230", ""), r"line 3, column 4 \(rx_x_m\) is empty"),
        (LAYOUT.replace("cellular", "phone"), "line 2, column 1"),
        (LAYOUT.replace("50.25", "50,25"), "line 3, column 6 has no heading"),
        (LAYOUT.replace("rx_y_m", "z"), "no column rx_y_m"),
        ("type;x;y;rx_x;rx_y\ncellular;1,250;3\npair;1;2;3;4", "thousands"),
        ("type,x,y,rx_x,rx_y\ncellular,38.32,26.63\npair,38.321,26.632,38.322,26.633", "latitude"),
        ("type,lat,lon\ncellular,38.32,26.63", "latitude"),
    ],
)
def test_bad_layouts_give_the_place(text, message):
    Path("layout.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Scenario(layout="layout.csv")
