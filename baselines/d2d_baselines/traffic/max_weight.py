"""A central scheduler that knows every gain and every queue."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.traffic.forecast import expected, rate_range
from d2d_gym import checks
from d2d_gym.compute.jit import Array, inline, inner, kernel
from d2d_gym.compute.vector_math import ONE, f32, log2
from d2d_gym.envs.traffic import observation as seen
from d2d_gym.envs.traffic.engine import Gains, TrafficEngine
from d2d_gym.policies.schedulers import Act, Scheduler, Setting
from d2d_gym.radio.units import from_db

# Tuned for each knowledge apart.
DEFAULTS = {
    "stale": {
        "cap_margin_db": 0.26,
        "caution": 0.16,
        "price": 0.8,
        "power_price": 0.01,
        "urgency": 1.9,
        "headroom": 0.6,
        "pace": 0.4,
    },
    "perfect": {
        "cap_margin_db": 0.0,
        "caution": 0.0,
        "price": 0.5,
        "power_price": 0.008,
        "urgency": 1.9,
        "headroom": 0.8,
        "pace": 0.25,
    },
}
_FOR_FULL_BUFFERS = {
    "stale": {"price": 3.0, "power_price": 0.0, "caution": 0.5},
    "perfect": {"price": 1.0, "power_price": 0.1},
}


class Slot(NamedTuple):
    """Gains are over the noise, and loads in caps. Rates and bits are in bit/s/Hz."""

    gain: Array  # (N, K, K) [subchannel, transmitter, receiver]
    heard: Array  # (N, K) noise, the user and the pairs placed so far
    share: Array  # (N, K) of the cap, per mW
    user_signal: Array  # (N,), or zeros where the cellular rate does not count
    noise: f32  # in caps
    limit: f32
    levels_mw: Array
    level_cost: Array
    price: f32
    weight: Array  # (K,)
    most: Array  # (K,) more rate is of no use
    least: Array  # (K,) less rate cannot finish the oldest packet


def max_weight(knowledge: str = "stale", rounds: int = 2, **settings: float) -> Scheduler:
    level = checks.choice("knowledge", knowledge, DEFAULTS)
    checks.known_keys("option of max-weight:", settings, DEFAULTS[level])
    given = {name: checks.number(name, value, 0, 1000) for name, value in settings.items()}
    return MaxWeight(level, checks.integer("rounds", rounds, 0, 100), given)


@dataclasses.dataclass(frozen=True)
class MaxWeight(Scheduler):
    sees: str
    rounds: int
    settings: dict[str, float]  # those that were given

    @property
    def knowledge(self) -> str:
        return self.sees

    def begin(self, setting: Setting, engine: TrafficEngine) -> Act:
        return _Controller(self, setting, engine)


class _Controller:
    def __init__(self, rule: MaxWeight, setting: Setting, engine: TrafficEngine) -> None:
        self._rule, self._setting, self._engine = rule, setting, engine
        changes = _FOR_FULL_BUFFERS[rule.sees] if setting.task.full_buffer else {}
        self._tuned, network = DEFAULTS[rule.sees] | changes | rule.settings, engine.network(0)
        self._noise_mw, self._cap_mw = network.noise_mw, network.interference_cap_mw
        self._user_power = (network.cellular_power_mw / network.noise_mw).astype(f32)
        self._old: tuple[Gains, Gains] | None = None

    def __call__(self, observations: Array) -> Array:
        tuned, task, gains = self._tuned, self._setting.task, self._known_gains()
        least, most, slots = rate_range(observations, tuned["headroom"], tuned["pace"])
        full = task.full_buffer
        weight = np.ones_like(slots) if full else (task.deadline_slots / slots) ** tuned["urgency"]
        levels_mw = self._setting.levels_mw.astype(f32)
        slot = Slot(
            gain=gains.pairs * f32(1 / self._noise_mw),
            heard=(1 + self._user_power[:, None] * gains.from_user).astype(float),
            share=gains.to_bs * f32(1 / self._cap_mw),
            user_signal=(self._user_power * gains.user_to_bs * full).astype(f32),
            noise=f32(self._noise_mw / self._cap_mw),
            limit=f32(0.9999 / from_db(tuned["cap_margin_db"])),  # whatever the rounding
            levels_mw=levels_mw,
            level_cost=np.sqrt(levels_mw) * tuned["power_price"],
            price=f32(tuned["price"]),
            weight=weight,
            most=most,
            least=least * (not full),
        )
        promise = np.einsum("nkk->nk", slot.gain) / (slot.heard * (slot.share + 1e-9))
        order = np.argsort(-weight * np.log1p(promise.max(axis=0)), kind="stable")
        actions, loads = np.zeros(len(order), np.int64), np.zeros(len(slot.gain))
        busy, work = (
            order[observations[order, seen.BACKLOG] > 0],
            np.empty((2, len(levels_mw)), f32),
        )
        _schedule(slot, busy, self._rule.rounds, actions, np.full(len(order), -1), loads, work)
        return actions

    def _known_gains(self) -> Gains:
        now = self._engine.gains(0)
        if self._rule.sees == "perfect":
            return now
        means = self._engine.gains(0, mean=True)
        (old, old_means), self._old = self._old or (means, means), (now, means)
        kept = self._setting.power_correlation * (old is not means)  # at first, only the means
        cautions = (0, 0, self._tuned["caution"], 0)
        parts: Any = zip(old, old_means, cautions, strict=True)
        return Gains(*(expected(gain, mean, kept, caution) for gain, mean, caution in parts))


@kernel
def _schedule(
    slot: Slot, busy: Array, rounds: int, actions: Array, place: Array, loads: Array, work: Array
) -> None:
    """Each pair in turn takes the action that adds most, given the others', and chooses again."""
    levels = len(slot.levels_mw)
    for _ in range(1 + rounds):
        for k in busy:
            _sound(slot, k, actions[k], -1, loads)
            actions[k], place[k], best = 0, -1, f32(0)
            for n in range(len(loads)):
                _values(slot, k, n, busy, actions, place, loads[n], work[0])
                for level in range(levels):
                    if work[0, level] > best:
                        actions[k], best = 1 + n * levels + level, work[0, level]
            place[k] = (actions[k] - 1) // levels
            _sound(slot, k, actions[k], 1, loads)


@inner
def _sound(slot: Slot, k: int, action: int, sign: int, loads: Array) -> None:
    """Add pair k's transmission to what the others and the BS hear, or take it away."""
    if action:
        n, level = divmod(action - 1, len(slot.levels_mw))
        power_mw, own = sign * np.float64(slot.levels_mw[level]), slot.heard[n, k]
        for j in range(slot.heard.shape[1]):
            slot.heard[n, j] += power_mw * slot.gain[n, k, j]
        slot.heard[n, k] = own
        loads[n] += power_mw * slot.share[n, k]


@inner
def _values(
    slot: Slot, k: int, n: int, busy: Array, actions: Array, place: Array, load: float, out: Array
) -> None:
    """What pair k would add on subchannel n, at each level."""
    ratio, share, hope = slot.gain[n, k, k] / f32(slot.heard[n, k]), slot.share[n, k], False
    for level in range(len(out)):
        power_mw, out[level] = slot.levels_mw[level], -1
        if load + power_mw * share <= slot.limit:
            rate = log2(ONE + power_mw * ratio)
            if rate >= slot.least[k]:
                cost = slot.price * power_mw * share + slot.level_cost[level]
                cost += _user_rate(slot, n, load) - _user_rate(slot, n, load + power_mw * share)
                out[level] = slot.weight[k] * min(rate, slot.most[k]) - cost
                hope |= out[level] > 0
    for j in busy[: len(busy) * hope]:
        if place[j] == n:
            signal = slot.levels_mw[actions[j] - 1 - n * len(out)] * slot.gain[n, j, j]
            heard, gain, most = f32(slot.heard[n, j]), slot.gain[n, k, j], slot.most[j]
            before = min(log2(ONE + signal / heard), most)
            for level in range(len(out)):
                if out[level] > 0:
                    after = log2(ONE + signal / (heard + slot.levels_mw[level] * gain))
                    out[level] -= slot.weight[j] * (before - min(after, most))


@inline
def _user_rate(slot: Slot, n: int, load: float) -> f32:
    signal = slot.user_signal[n]
    return log2(f32(1 + signal / (1 + max(load, 0.0) / slot.noise))) if signal else f32(0)
