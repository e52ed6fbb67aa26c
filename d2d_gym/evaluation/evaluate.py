"""All policies on the same networks."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from d2d_gym import checks, importing
from d2d_gym.checks import InputError
from d2d_gym.evaluation.admission import measure as admission
from d2d_gym.evaluation.cases import Case
from d2d_gym.evaluation.entrants import Entrant, entrants, labelled, spelling
from d2d_gym.evaluation.figures import Row
from d2d_gym.evaluation.metrics import Metrics, checked_metrics
from d2d_gym.evaluation.plan import plan
from d2d_gym.evaluation.report import RESERVED, Report
from d2d_gym.evaluation.runner import run_cases
from d2d_gym.evaluation.traffic import measure as traffic
from d2d_gym.formats.files import PathLike
from d2d_gym.policies.adapters import warn_of_illegal_actions
from d2d_gym.policies.catalogue import TASKS, build_all
from d2d_gym.policies.modifiers import innermost
from d2d_gym.radio.scenario import ScenarioLike
from d2d_gym.radio.score import Penalty

_SIDE_BY_SIDE, _SIDE_BY_SIDE_BYTES = 50, 2e8  # the most networks that a model plays at once
Field = dict[Entrant, Any]


def evaluate(
    policies: Any,
    scenario: ScenarioLike = None,
    networks: Any = 100,
    seed: int = 0,
    *,
    task: str = "admission",
    num_pairs: int | Sequence[int] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    metrics: Mapping[str, Any] | None = None,
    reference: str | None = None,
    penalty: Penalty = "forfeit",
    knowledge: str = "perfect",
    power_levels_db: Sequence[float] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> Report:
    """Score policies on test networks, which no environment ever draws.

    `policies` is a list of whatever `make_policy` takes, or a dict from labels to such, or to
    lists of runs that differ in their training seed. `networks` is a count for each cell, or a
    file, a folder or a list of networks. `fields` are the scenario's, or the options of
    `task="traffic"`. `jobs=-1` uses every core. With `out`, the report is saved there, and the
    same call resumes an evaluation that was interrupted. docs/evaluation.md has the rest.
    """
    task, given = checks.choice("task", task, TASKS), labelled(policies)
    if checks.integer("jobs", jobs, -1, 4096) == 0:
        raise InputError("jobs is 0; give a number of processes, or -1 for every core.")
    fields |= {"scenario": scenario, "num_pairs": num_pairs, "penalty": penalty}
    fields |= {"knowledge": knowledge, "power_levels_db": power_levels_db}
    cases, settings, checksums = plan(task, networks, seed, sweep, fields)
    functions = checked_metrics(metrics, RESERVED | {f"vs {label}" for label in given})
    levels = {case.options.get("power_levels_db") for case in cases}
    built = {each: build_all(entrants(given), each, task) for each in levels}
    settings["policies"] = {label: spelling(policy) for label, policy in given.items()}
    settings["metrics"] = {name: importing.reference_to(f) for name, f in functions.items()}
    settings["reference"] = _reference(reference, given, task)
    field = next(iter(built.values()))
    _warn_of_own_levels(built)
    for entrant, policy in field.items():
        if digest := getattr(innermost(policy), "weights_sha256", None):
            checksums[f"{entrant} weights_sha256"] = digest
    work = functools.partial(_measure, task, built, functions)
    batches = _batches(cases, any(getattr(p, "gains_from_batches", 0) for p in field.values()))
    report = run_cases(
        work, batches, settings, checksums, jobs, scheduler, out, overwrite, progress
    )
    for entrant, policy in field.items():
        own = (row for row in report.rows if Entrant(row["policy"], row.get("run")) == entrant)
        if count := sum(row.get("illegal_actions", 0) for row in own):
            warn_of_illegal_actions(f"Policy {entrant}", policy, count)
    return report


def _warn_of_own_levels(built: dict[Any, Field]) -> None:
    """A sweep of levels would show such a policy under levels that it never played."""
    for entrant in next(iter(built.values())) if len(built) > 1 else ():
        tasks = (getattr(innermost(field[entrant]), "task", None) for field in built.values())
        own, *others = {getattr(task, "power_levels_db", None) for task in tasks}
        if own and not others:
            checks.warn(
                f"Policy {entrant} plays its own power_levels_db, {list(own)}, at every point of "
                "this sweep. Train an agent for each."
            )


def _measure(task: str, built: dict[Any, Field], metrics: Metrics, cases: list[Case]) -> list[Row]:
    measure = traffic.measure if task == "traffic" else admission.measure
    return measure(built[cases[0].options.get("power_levels_db")], cases, metrics)


def _batches(cases: list[Case], side_by_side: bool) -> list[list[Case]]:
    """They do not depend on the workers, so neither does a model's rounding."""
    if not side_by_side:
        return [[case] for case in cases]
    batches = []
    for _, alike in itertools.groupby(
        cases, lambda c: (c.point, getattr(c.source, "num_pairs", 0))
    ):
        cell = list(alike)
        size = max(min(_SIDE_BY_SIDE, int(_SIDE_BY_SIDE_BYTES / cell[0].size_bytes)), 1)
        batches += [cell[start : start + size] for start in range(0, len(cell), size)]
    return batches


def _reference(reference: str | None, labels: Mapping[str, Any], task: str) -> str:
    usual = "best-response" if task == "traffic" else "greedy"
    if reference is None:
        return usual if usual in labels else next(iter(labels))
    if reference not in labels:
        raise InputError(f"reference is {reference!r}; {checks.suggest(reference, labels)}")
    return reference
