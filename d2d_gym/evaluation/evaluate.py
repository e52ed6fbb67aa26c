"""All policies on the same networks."""

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.envs.admission.task import checked_offsets
from d2d_gym.evaluation.admission.measure import measure
from d2d_gym.evaluation.cases import plan_cases
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.runner import run_cases
from d2d_gym.formats.files import PathLike
from d2d_gym.policies.adapters import warn_of_illegal_actions
from d2d_gym.policies.catalogue import build_all
from d2d_gym.policies.modifiers import innermost
from d2d_gym.radio.knowledge import checked_knowledge
from d2d_gym.radio.scenario import ScenarioLike
from d2d_gym.radio.score import Penalty, checked_penalty


def evaluate(
    policies: Any,
    scenario: ScenarioLike = None,
    networks: Any = 100,
    seed: int = 0,
    *,
    num_pairs: int | Sequence[int] | None = None,
    reference: str | None = None,
    penalty: Penalty = "forfeit",
    knowledge: str = "perfect",
    power_levels_db: Sequence[float] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Report:
    """Score policies on test networks, which no environment ever draws.

    `policies` is a list of whatever `make_policy` takes, or a dict from labels to such.
    `networks` is a count for each of `num_pairs`, or a file, a folder or a list of networks.
    `knowledge` is the most that any policy but `optimal` knows. `power_levels_db` goes to the
    policies that take it. `jobs=-1` uses every core. With `out`, the report is saved there, and
    the same call resumes an evaluation that was interrupted.
    """
    given = labelled(policies)
    built = build_all(given, power_levels_db)
    if checks.integer("jobs", jobs, -1, 4096) == 0:
        raise InputError("jobs is 0; give a number of processes, or -1 for every core.")
    cases, settings, checksums = plan_cases(scenario, networks, seed, num_pairs)
    settings["policies"] = {label: _spelling(policy) for label, policy in given.items()}
    settings |= {"reference": _reference(reference, built), "penalty": checked_penalty(penalty)}
    levels = checked_offsets(power_levels_db)
    settings |= {"knowledge": checked_knowledge(knowledge), "power_levels_db": levels and [*levels]}
    for label, policy in built.items():
        if digest := getattr(innermost(policy), "weights_sha256", None):
            checksums[f"{label} weights_sha256"] = digest
    work = functools.partial(
        measure, built, penalty=settings["penalty"], knowledge=settings["knowledge"]
    )
    report = run_cases(work, cases, settings, checksums, jobs, scheduler, out, overwrite, progress)
    for label, policy in built.items():
        if count := sum(row["illegal_actions"] for row in report.rows if row["policy"] == label):
            warn_of_illegal_actions(f"Policy {label}", policy, count)
    return report


def labelled(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        pairs = [(str(label), policy) for label, policy in policies.items()]
    else:
        single = isinstance(policies, str) or not isinstance(policies, Iterable)
        pairs = [(_label(policy), policy) for policy in ([policies] if single else policies)]
    labels = [label for label, _ in pairs]
    if not labels:
        raise InputError("policies is empty; give at least one.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"policies holds {repeated[0]!r} twice; keep one, or label each, as in a dict."
        )
    return dict(pairs)


def _label(policy: Any) -> str:
    return _spelling(policy) or getattr(policy, "__name__", type(policy).__name__)


def _spelling(policy: Any) -> str | None:
    return str(policy) if isinstance(policy, str | os.PathLike) else None


def _reference(reference: str | None, labels: Mapping[str, Any]) -> str:
    if reference is None:
        return "greedy" if "greedy" in labels else next(iter(labels))
    if reference not in labels:
        raise InputError(f"reference is {reference!r}; {checks.suggest(reference, labels)}")
    return reference
