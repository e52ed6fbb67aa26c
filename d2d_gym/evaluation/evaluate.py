"""All policies on the same networks."""

import contextlib
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from d2d_gym import checks, files
from d2d_gym.checks import InputError
from d2d_gym.evaluation.cases import Case, plan_cases
from d2d_gym.evaluation.catalogue import make_policy
from d2d_gym.evaluation.journal import JOURNAL, Journal
from d2d_gym.evaluation.metrics import Row, measure, same_figures
from d2d_gym.evaluation.policy import Policy
from d2d_gym.evaluation.report import Report, refuse_existing_results
from d2d_gym.evaluation.workers import run_jobs
from d2d_gym.files import PathLike
from d2d_gym.progress import progress_bar
from d2d_gym.radio.scenario import ScenarioLike
from d2d_gym.radio.score import Penalty, checked_penalty
from d2d_gym.versions import __version__, versions


def evaluate(
    policies: Any,
    scenario: ScenarioLike = None,
    networks: Any = 100,
    seed: int = 0,
    *,
    num_pairs: int | Sequence[int] | None = None,
    reference: str | None = None,
    penalty: Penalty = "forfeit",
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Report:
    """Score policies on test networks, which no environment ever draws.

    `policies` is a list of whatever `make_policy` takes, or a dict from labels to such.
    `networks` is a count for each of `num_pairs`, or a file, a folder or a list of networks.
    `jobs=-1` uses every core. With `out`, the report is saved there, and the same call resumes
    an evaluation that was interrupted.
    """
    given = labelled(policies)
    built = {label: make_policy(policy) for label, policy in given.items()}
    if checks.integer("jobs", jobs, -1, 4096) == 0:
        raise InputError("jobs is 0; give a number of processes, or -1 for every core.")
    cases, settings, checksums = plan_cases(scenario, networks, seed, num_pairs)
    settings["policies"] = {label: _spelling(policy) for label, policy in given.items()}
    settings |= {"reference": _reference(reference, built), "penalty": checked_penalty(penalty)}
    for label, policy in built.items():
        if digest := getattr(getattr(policy, "policy", policy), "weights_sha256", None):
            checksums[f"{label} weights_sha256"] = digest
    work = functools.partial(_run_case, __version__, built, settings["penalty"])
    with contextlib.ExitStack() as stack:
        journal, done = None, {}
        if out is not None:
            folder = files.as_path("out", out)
            refuse_existing_results(folder, overwrite or (folder / JOURNAL).exists())
            stack.enter_context(files.locked(folder))
            identity = settings | checksums | {"version": __version__}
            journal = Journal(folder, identity, overwrite)
            _check_resumable(journal, work, cases, overwrite)
            done = journal.done
        left = [i for i in range(len(cases)) if i not in done]
        advance = stack.enter_context(progress_bar("Evaluating", len(cases), len(done), progress))
        items = ((i, cases[i].portable()) for i in left)
        results = run_jobs(work, items, jobs if len(left) > 1 else 1, scheduler)
        for i, rows in stack.enter_context(contextlib.closing(results)):
            if journal:
                journal.add(i, rows)
            done[i] = rows
            advance(len(done), "")
        report = Report(
            [row for i in sorted(done) for row in done[i]], settings, versions() | checksums
        )
        if journal:
            report.save(folder, overwrite=True)
            journal.path.unlink()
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


def _run_case(
    version: str, policies: Mapping[str, Policy], penalty: Penalty, item: tuple[int, Case]
) -> tuple[int, list[Row]]:
    if version != __version__:
        raise InputError(f"A worker has d2d-gym {__version__}; install {version} on every worker.")
    i, case = item
    network = case.network()
    place = {"num_pairs": network.num_pairs, "network": case.name}
    return i, [
        {"policy": row["policy"]} | place | row for row in measure(policies, network, penalty)
    ]


def _check_resumable(journal: Journal, work: Any, cases: list[Case], overwrite: bool) -> None:
    """Code can change under the same name, so one finished network is run again."""
    i = min(journal.done, default=None)
    if i is None or same_figures(journal.done[i], work((i, cases[i]))[1]):
        return
    if not overwrite:
        raise InputError(
            f"A policy no longer gives the result that {journal.path} holds, so that evaluation "
            "cannot go on. Choose another folder, or ask to overwrite it."
        )
    journal.clear()
