"""One network's row of figures for each policy. Every figure comes from `score`."""

import contextlib
import dataclasses
from collections.abc import Mapping

import numpy as np

from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.task import Task
from d2d_gym.evaluation.cases import Case
from d2d_gym.evaluation.figures import Row
from d2d_gym.policies.catalogue import make_policy
from d2d_gym.policies.modifiers import Modifier
from d2d_gym.policies.player import Player
from d2d_gym.policies.policy import Policy, Solution, decide
from d2d_gym.radio.network import Network
from d2d_gym.radio.scenario import Scenario
from d2d_gym.radio.score import Penalty, rate, score, score_links

_OURS = ("d2d_baselines", "d2d_agents")
_warm: set[object] = set()


def measure(
    policies: Mapping[str, Policy], case: Case, penalty: Penalty, knowledge: str
) -> list[Row]:
    network = case.network()
    place = {"num_pairs": network.num_pairs, "network": case.name}
    rows: list[Row] = []
    solutions: list[Solution] = []
    for label, policy in policies.items():
        _warm_up(policy, knowledge)
        try:
            decision = decide(policy, network, knowledge)
            figures = _figures(network, decision.links, penalty)
        except InputError as error:
            raise type(error)(f"Policy {label}: {error}") from error
        solutions += [decision.solution] if decision.solution else []
        figures |= {"knowledge": decision.knowledge, "chose_powers": decision.power_mw is not None}
        figures |= {"illegal_actions": decision.illegal_actions, "time_ms": decision.time_ms}
        rows.append({"policy": label, **place, **figures})
    best = min(solutions, key=lambda s: (not s.proven, s.upper_bound), default=None)
    for row in rows:
        row["upper_bound"] = best and best.upper_bound
        row["bound_is_optimum"] = best and best.proven
    return rows


def _figures(network: Network, links: Array, penalty: Penalty) -> Row:
    result, allocation = score_links(network, links, penalty), links > 0
    power_mw = network.pair_power_mw if links.dtype == bool else links
    if result.over_budget:
        raise InputError(
            f"{result.over_budget} pairs break the power budget (3), which the environment masks. "
            "Keep each pair's pair_power_mw, summed over its subchannels, within max_power_mw."
        )
    pair_rates = rate(result.pair_sinr).sum(axis=0)
    squares = float(pair_rates @ pair_rates)
    figures = {
        "sum_rate": result.sum_rate,
        "sum_rate_mbps": network.bandwidth_hz and result.sum_rate * network.bandwidth_hz / 1e6,
        "objective": result.objective,
        "forfeit_objective": (
            result if penalty == "forfeit" else score_links(network, links)
        ).objective,
        "d2d_rate": result.d2d_rate,
        "cellular_rate": result.cellular_rate,
        "rate_per_pair": result.d2d_rate / network.num_pairs,
        "rate_per_cellular": result.cellular_rate / network.num_cellular,
        "over_cap": result.violations / network.num_subchannels,
        "pairs_served": float(allocation.any(axis=0).mean()),
        "jain": result.d2d_rate**2 / (network.num_pairs * squares) if squares else None,
        "power_mw": float(power_mw[allocation].mean()) if allocation.any() else None,
    }
    return figures | dict.fromkeys(
        () if network.has_base_station else ("rate_per_cellular", "over_cap")
    )


def _warm_up(policy: Policy, knowledge: str) -> None:
    """Keep compilation out of the timings. Users' code is never called an extra time."""
    if isinstance(policy, Modifier):
        _warm_up(policy.policy, knowledge)
        policy = dataclasses.replace(policy, policy=make_policy("no-d2d"))
    code = type(policy.actor) if isinstance(policy, Player) else type(policy)
    if (kind := (code, getattr(policy, "choose", None))) not in _warm:
        _warm.add(kind)
        network = Scenario(num_pairs=8, num_subchannels=2).sample(0)
        score(network, np.zeros((2, 8), bool))
        with contextlib.suppress(InputError):  # its options may not fit this size
            if isinstance(policy, Modifier) or code.__module__.startswith(_OURS):
                decide(policy, network, knowledge)
            elif isinstance(policy, Player):
                Player(lambda _, mask: mask.argmax(axis=1), Task()).allocate(network)
