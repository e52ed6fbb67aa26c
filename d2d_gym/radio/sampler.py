"""From a scenario and a key to a `Network`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from d2d_gym.jit import Array, kernel
from d2d_gym.radio import path_loss
from d2d_gym.radio.channel import (
    MIN_BS_DISTANCE_M,
    Cell,
    Channel,
    draw_cell,
    empty_cells,
    fade_pairs,
)
from d2d_gym.radio.network import Network
from d2d_gym.radio.power import (
    POWER_CONTROLS,
    PowerControl,
    Schedule,
    empty_schedules,
    pair_power_mw,
    schedule_cellular,
)
from d2d_gym.radio.streams import u64
from d2d_gym.radio.units import from_db
from d2d_gym.radio.vector_math import f32

if TYPE_CHECKING:
    from d2d_gym.radio.scenario import Scenario


class Sampler:
    """A scenario in the form that kernels take."""

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        self.channel = _channel(scenario)
        self.control = _power_control(scenario)
        laws = {
            "bs_path_loss": scenario.bs_path_loss,
            "device_path_loss": scenario.device_path_loss,
        }
        self.custom_laws = {k: v for k, v in laws.items() if path_loss.model_name(v) == "custom"}

    def empty(self, count: int) -> tuple[Cell, Schedule]:
        s = self.scenario
        cells = empty_cells(count, s.num_pairs, s.num_cellular)
        if s.layout is not None:
            cells.tx_m[:, :, : s.num_pairs] = np.transpose(s.layout.pair_tx_m)
            cells.rx_m[:, :, : s.num_pairs] = np.transpose(s.layout.pair_rx_m)
            cells.cellular_m[:] = np.transpose(s.layout.cellular_m)
        return cells, empty_schedules(count, s.num_subchannels, s.num_cellular)

    def draw(self, key: u64, cells: Cell, schedules: Schedule, i: int) -> tuple[Cell, Schedule]:
        """Fill entry i of a batch with all that a network's subchannels share."""
        cell, schedule = Cell(*(a[i] for a in cells)), Schedule(*(a[i] for a in schedules))
        _draw_cell(self.channel, key, cell)
        self._apply_custom_laws(cell)
        _schedule_cellular(self.channel, self.control, key, cell, schedule)
        return cell, schedule

    def network(self, key: u64) -> Network:
        s, control = self.scenario, self.control
        cell, schedule = self.draw(key, *self.empty(1), 0)
        n, (k, width) = s.num_subchannels, cell.pair_gain.shape
        pair_gain = np.empty((n, k, width), f32)
        to_bs, from_user = np.empty((2, n, width), f32)
        power_mw, mean_power_mw = np.empty((n, k)), np.empty(k)
        _draw_subchannels(
            self.channel.rician_k, key, cell, schedule.user, pair_gain, to_bs, from_user
        )
        _choose_pair_powers(control, cell.pair_gain, pair_gain, power_mw, mean_power_mw)
        return Network(
            pair_gain=pair_gain[:, :, :k],
            pair_bs_gain=to_bs[:, :k],
            cellular_bs_gain=schedule.gain,
            cellular_pair_gain=from_user[:, :k],
            pair_power_mw=power_mw,
            cellular_power_mw=schedule.power_mw,
            noise_mw=control.noise_mw,
            interference_cap_mw=control.interference_cap_mw,
            max_power_mw=control.max_power_mw,
            mean_pair_gain=cell.pair_gain[:, :k],
            mean_pair_bs_gain=cell.pair_bs_gain[:k],
            mean_pair_power_mw=mean_power_mw,
            cellular_user=schedule.user,
            pair_tx_m=cell.tx_m[:, :k].T,
            pair_rx_m=cell.rx_m[:, :k].T,
            cellular_m=cell.cellular_m.T,
            cell_radius_m=s.cell_radius_m if s.layout is None else None,
            bandwidth_hz=s.bandwidth_hz,
        )

    def _apply_custom_laws(self, cell: Cell) -> None:
        for field, law in self.custom_laws.items():
            k = len(cell.pair_gain)
            tx, rx, users = (p[0] + 1j * p[1] for p in (cell.tx_m, cell.rx_m, cell.cellular_m))
            if field == "bs_path_loss":
                links = [(cell.pair_bs_gain[:k], tx[:k]), (cell.cellular_bs_gain, users)]
            else:
                links = [
                    (cell.pair_gain[:, :k], rx[:k, None] - tx[:k]),
                    (cell.cellular_pair_gain[:, :k], users[:, None] - rx[:k]),
                ]
            for gain, offset_m in links:
                gain *= path_loss.custom_gain(field, law, np.abs(offset_m))


def _channel(s: "Scenario") -> Channel:
    laws = [
        path_loss.build_law(
            spec,
            to_bs=to_bs,
            shadowing_db=shadowing_db,
            carrier_ghz=s.carrier_ghz,
            bs_height_m=s.bs_height_m,
            device_height_m=s.device_height_m,
        )
        for spec, to_bs, shadowing_db in (
            (s.bs_path_loss, True, s.bs_shadowing_db),
            (s.device_path_loss, False, s.device_shadowing_db),
        )
    ]
    half_m = max(s.cell_radius_m / 2, MIN_BS_DISTANCE_M)
    rician_k = {"rayleigh": 0.0, "rician": from_db(s.rician_k_db), "none": math.inf}[s.fading]
    return Channel(
        fixed_layout=s.layout is not None,
        radius_m=s.cell_radius_m,
        pair_inner_m=half_m if s.pair_region == "edge" else MIN_BS_DISTANCE_M,
        pair_outer_m=half_m if s.pair_region == "center" else s.cell_radius_m,
        shortest_pair_m=float(np.min(s.pair_distance_m)),
        longest_pair_m=float(np.max(s.pair_distance_m)),
        bs_law=laws[0],
        device_law=laws[1],
        rician_k=f32(rician_k),
        bs_antennas=s.bs_antennas,
    )


def _power_control(s: "Scenario") -> PowerControl:
    cellular_dbm = s.max_power_dbm if s.cellular_power_dbm is None else s.cellular_power_dbm
    return PowerControl(
        mode=POWER_CONTROLS.index(s.power_control),
        noise_mw=from_db(s.noise_dbm_per_hz + s.noise_figure_db) * s.bandwidth_hz,
        interference_cap_mw=from_db(s.interference_cap_dbm),
        max_power_mw=from_db(s.max_power_dbm),
        cellular_target_sinr=from_db(s.cellular_target_sinr_db),
        pair_target_sinr=from_db(s.pair_target_sinr_db),
        fixed_cellular_mw=from_db(cellular_dbm),
        fixed_pair_mw=from_db(s.pair_power_dbm),
    )


@kernel
def _draw_cell(channel: Channel, key: u64, cell: Cell) -> None:
    draw_cell(channel, key, cell)


@kernel
def _schedule_cellular(
    channel: Channel, control: PowerControl, key: u64, cell: Cell, schedule: Schedule
) -> None:
    schedule_cellular(channel, control, key, cell, schedule)


@kernel
def _draw_subchannels(
    rician_k: f32, key: u64, cell: Cell, user: Array, gain: Array, to_bs: Array, from_user: Array
) -> None:
    for n in range(len(user)):
        fade_pairs(rician_k, key, n, user[n], cell, gain[n], to_bs[n], from_user[n])


@kernel
def _choose_pair_powers(
    control: PowerControl, mean_gain: Array, gain: Array, power_mw: Array, mean_power_mw: Array
) -> None:
    for k in range(len(mean_gain)):
        mean_power_mw[k] = pair_power_mw(control, mean_gain[k, k], mean_gain[k, k])
        for n in range(len(gain)):
            power_mw[n, k] = pair_power_mw(control, gain[n, k, k], mean_gain[k, k])
