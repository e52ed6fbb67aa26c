"""Rules by which each pair decides alone, from its own observation."""

import dataclasses
import zlib

import numpy as np

from d2d_baselines.traffic.forecast import expected, rate_range
from d2d_gym import checks
from d2d_gym.compute.jit import Array
from d2d_gym.envs.traffic import observation as seen
from d2d_gym.envs.traffic.engine import TrafficEngine
from d2d_gym.policies.schedulers import Act, Scheduler, Setting


@dataclasses.dataclass(frozen=True)
class RandomSlots(Scheduler):
    seed: int = 0

    def __post_init__(self) -> None:
        checks.integer("seed", self.seed, 0)

    @property
    def knowledge(self) -> str:
        return "nothing"

    def begin(self, setting: Setting, engine: TrafficEngine) -> Act:
        key = engine.of_cells("key").tobytes()  # so that no episode depends on which came before
        random = np.random.default_rng([self.seed, zlib.crc32(key)])
        return lambda observations: random.integers(engine.num_actions, size=len(observations))


@dataclasses.dataclass(frozen=True, kw_only=True)
class BestResponse(Scheduler):
    """The best predicted rate within a share of the cap, at the least power that is enough."""

    cap_share: float = 0.3
    caution: float = 0.18
    loyalty: float = 0.6  # or pairs that see the same would all move at once

    def __post_init__(self) -> None:
        _check_settings(self)

    def begin(self, setting: Setting, engine: TrafficEngine) -> Act:
        def act(observations: Array) -> Array:
            heard = seen.blocks(observations)[..., seen.INTERFERENCE]
            rate, share = _prospects(setting, observations, heard, self.caution)
            rate *= share <= self.cap_share
            stay = 1 + self.loyalty * seen.blocks(observations)[..., seen.WAS_HERE]
            n = (rate.max(axis=2) * stay).argmax(axis=1)
            rate = rate[np.arange(len(rate)), n]
            enough = np.minimum(seen.linear(observations[:, seen.BACKLOG]) - 1, rate.max(axis=1))
            level = np.where(rate >= enough[:, None], setting.levels_mw, np.inf).argmin(axis=1)
            return np.where(enough > 0, 1 + n * rate.shape[1] + level, 0)

        return act


@dataclasses.dataclass(frozen=True, kw_only=True)
class PricedResponse(Scheduler):
    """The most urgent bits for the least cost. docs/traffic.md explains each setting."""

    cap_share: float = 0.7
    caution: float = 0.36
    price: float = 2.2
    price_step: float = 0.05
    target_load: float = 0.34
    crowding: float = 1.3
    power_price: float = 0.3
    urgency: float = 1.8
    headroom: float = 0.6
    smoothing: float = 0.24
    loyalty: float = 0.32
    pace: float = 0.57

    def __post_init__(self) -> None:
        _check_settings(self)
        checks.number("smoothing", self.smoothing, 0, 1)

    def begin(self, setting: Setting, engine: TrafficEngine) -> Act:
        return _Bidders(self, setting)


class _Bidders:
    """Every pair hears the same loads, so each would work out the same prices."""

    def __init__(self, rule: PricedResponse, setting: Setting) -> None:
        self._rule, self._setting = rule, setting
        self._prices = np.full(setting.num_subchannels, rule.price, np.float32)
        self._usual: Array | None = None  # each pair's interference, averaged on the log scale
        self._harm = np.sqrt(setting.levels_mw).astype(np.float32) * rule.power_price

    def __call__(self, observations: Array) -> Array:
        rule, blocks = self._rule, seen.blocks(observations)
        load, heard = seen.linear(blocks[0, :, seen.BS_LOAD]), blocks[..., seen.INTERFERENCE]
        change = np.exp(rule.price_step * (np.minimum(load, 2) - rule.target_load))
        self._prices = np.clip(self._prices * change, rule.price / 100, rule.price * 100)
        self._usual = heard if self._usual is None else 0.9 * self._usual + 0.1 * heard
        heard = heard + rule.smoothing * (self._usual - heard)
        actions, busy = np.zeros(len(heard), np.int64), observations[:, seen.BACKLOG] > 0
        if busy.any():
            actions[busy] = self._bid(observations[busy], heard[busy], np.minimum(load, 1))
        return actions

    def _bid(self, observations: Array, heard: Array, load: Array) -> Array:
        rule, task = self._rule, self._setting.task
        rate, share = _prospects(self._setting, observations, heard, rule.caution)
        was_here = seen.blocks(observations)[..., seen.WAS_HERE]
        worth = rate
        if not task.full_buffer:
            least, most, slots = (
                values[:, None, None]
                for values in rate_range(observations, rule.headroom, rule.pace)
            )
            weight = (task.deadline_slots / slots) ** rule.urgency
            worth = np.minimum(rate, most) * weight * (rate >= least)
        price = self._prices * (1 + rule.crowding * load * (1 - was_here))
        worth = worth * (1 + rule.loyalty * was_here[..., None]) - price[..., None] * share
        worth = np.where(share <= rule.cap_share, worth - self._harm, 0).reshape(len(rate), -1)
        return np.where(worth.max(axis=1) > 0, 1 + worth.argmax(axis=1), 0)


def _check_settings(rule: Scheduler) -> None:
    for name, value in vars(rule).items():
        checks.number(name, value, 0, 1000)


def _prospects(
    setting: Setting, observations: Array, heard: Array, caution: float
) -> tuple[Array, Array]:
    """The predicted rate and share of the cap, each (pairs, subchannels, levels)."""
    blocks, levels_mw = seen.blocks(observations), setting.levels_mw.astype(np.float32)
    own, to_bs = (
        expected(
            seen.linear(blocks[..., now]),
            seen.linear(observations[:, mean, None]),
            setting.power_correlation,
            deviations,
        )
        for now, mean, deviations in (
            (seen.OWN_GAIN, seen.MEAN_OWN_GAIN, 0),
            (seen.BS_GAIN, seen.MEAN_BS_GAIN, caution),
        )
    )
    rate = np.log2(1 + (own / seen.linear(heard))[..., None] * levels_mw)
    return rate, to_bs[..., None] * levels_mw
