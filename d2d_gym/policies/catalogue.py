"""Finding a policy from its name, its run folder or its `module:name`."""

import functools
import inspect
import json
import os
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from d2d_gym import checks, importing
from d2d_gym.checks import InputError
from d2d_gym.envs.admission.task import checked_offsets
from d2d_gym.policies.adapters import adapt, steps
from d2d_gym.policies.models import is_model
from d2d_gym.policies.modifiers import SUFFIXES, WithMargin, innermost
from d2d_gym.policies.schedulers import Scheduler, adapt_scheduler

TASKS = ("admission", "traffic")
_GROUPS = {"admission": "d2d_gym.policies", "traffic": "d2d_gym.schedulers"}
_MARGIN = "cap_margin_db"


class _Offer(dict[str, Any]):
    """Options for the policies that take them."""

    taken = False


def make_policy(policy: Any, *, task: str = "admission", **options: Any) -> Any:
    """Something with `allocate(network)`, and perhaps `powers_mw(network)`, from any of these:

    - a name, such as "mis-knapsack", "greedy+power" or "optimal@max_nodes=1000";
    - a trained run's folder, or the "module:name" of any of the following;
    - a Stable-Baselines3 model;
    - a function from a network to an allocation, or from (observation, mask) to an action.

    A model or a function of (observation, mask) takes its environment's options, and `wrap`: a
    function that wraps an environment as the agent's own loop does. With `task="traffic"`, the
    result is for `evaluate` alone.
    """
    return build_policy(policy, options, {}, checks.choice("task", task, TASKS))


def build_all(
    policies: dict[Any, Any], power_levels_db: Any = None, task: str = "admission"
) -> dict[Any, Any]:
    """With `power_levels_db` for those that take it and were not given their own."""
    levels = checked_offsets(power_levels_db)
    defaults = _Offer({} if levels is None else {"power_levels_db": levels})
    built = {key: build_policy(policy, {}, defaults, task) for key, policy in policies.items()}
    tasks = (getattr(inner, "task", None) for inner in map(innermost, built.values()))
    has_them = any(getattr(own, "power_levels_db", None) == levels for own in tasks)
    if levels and not (defaults.taken or has_them):
        raise InputError(
            f"power_levels_db is {list(levels)}, but none of these policies takes it. It is for "
            "greedy, local-search, pretrained and stepping functions; a run keeps its own."
        )
    return built


def build_policy(
    policy: Any, options: dict[str, Any], defaults: dict[str, Any], task: str = "admission"
) -> Any:
    """`defaults` go to the named policies and stepping functions that take them."""
    if not isinstance(policy, str | os.PathLike):
        return _from_object("policy", policy, options, defaults, task, is_factory=False)
    text, named = str(policy), _entry_points(task)
    is_run = Path(text).expanduser().is_dir()
    for suffix, modifier in SUFFIXES.items():
        if text.lower().endswith(suffix) and not is_run:
            if task == "traffic":
                raise InputError(f"policy is {text!r}; the traffic task has no {suffix}.")
            inner = build_policy(text[: -len(suffix)], options, defaults)
            if isinstance(inner, WithMargin):  # the suffix keeps the margin too
                return WithMargin(modifier(inner.policy), inner.cap_margin_db)
            return modifier(inner)
    name, *settings = [text] if is_run else text.split("@")
    options = _parsed(text, settings) | options
    if isinstance(policy, str) and name.strip().lower() in named:
        if (Path(text) / "run.json").exists():
            raise InputError(
                f"policy is {text!r}, both a name and a run folder. Write ./{text} for the run, "
                "or rename the folder."
            )
        factory = named[name.strip().lower()].load()
        return _from_object(name, factory, options, defaults, task, is_factory=True)
    if name and Path(name).expanduser().is_dir():
        (loader,) = metadata.entry_points(group="d2d_gym.loaders", name="run")
        factory = functools.partial(loader.load(), name)
        return _from_object(f"the run {name}", factory, options, {}, task, is_factory=True)
    if importing.is_reference(name):
        found = importing.resolve("policy", name)
        return _from_object(name, found, options, defaults, task, inspect.isclass(found))
    for other in TASKS:
        if other != task and name.strip().lower() in _entry_points(other):
            raise InputError(f"policy is {text!r}, which plays only task={other!r}.")
    raise InputError(
        f"policy is {text!r}, which is no name, run folder or module:function; "
        f"{checks.suggest(name, named)}"
    )


def split_spelling(text: str) -> tuple[str, str]:
    """The name or folder, and the options and suffixes after it."""
    bare = re.sub(f"(?i)({'|'.join(map(re.escape, SUFFIXES))})+$", "", text)
    folders = (name for name in (text, bare) if name and Path(name).expanduser().is_dir())
    name = next(folders, bare.split("@")[0])
    return name, text[len(name) :]


def is_spelling(text: str) -> bool:
    """Whether `make_policy` could find something under this text."""
    name = split_spelling(text)[0]
    return (
        any(name.strip().lower() in _entry_points(task) for task in TASKS)
        or importing.is_reference(name)
        or bool(name and Path(name).expanduser().is_dir())
    )


def _entry_points(task: str) -> dict[str, metadata.EntryPoint]:
    found: dict[str, metadata.EntryPoint] = {}
    for entry in metadata.entry_points(group=_GROUPS[task]):
        first = found.setdefault(entry.name.lower(), entry)
        if first.value != entry.value:
            raise InputError(
                f"Both {first.value} and {entry.value} register the policy {entry.name!r}; "
                "rename or uninstall one."
            )
    return found


def _from_object(
    name: str,
    thing: Any,
    options: dict[str, Any],
    defaults: dict[str, Any],
    task: str,
    is_factory: bool,
) -> Any:
    parameters = inspect.signature(thing).parameters if is_factory else {}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    ours = [_MARGIN] * (task == "admission" and _MARGIN not in parameters)
    options = dict(options)
    margin_db = options.pop(_MARGIN, None) if ours else None
    if is_factory:
        if not takes_any:
            checks.known_keys(f"option of {name}:", options, [*parameters, *ours])
        offered = {key: value for key, value in defaults.items() if key in parameters}
        if offered and isinstance(defaults, _Offer):
            defaults.taken = True
        thing, options = thing(**offered | options), {}
    elif steps(thing) and not is_model(thing):
        options = defaults | options
    if task == "traffic":
        return adapt_scheduler(thing, options)
    if isinstance(thing, Scheduler):
        raise InputError(f"{name} plays only task='traffic'.")
    policy = adapt(thing, options)
    if margin_db is None or not checks.number(_MARGIN, margin_db, -30, 60):
        return policy
    return WithMargin(policy, float(margin_db))


def _parsed(text: str, settings: list[str]) -> dict[str, Any]:
    options = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"policy is {text!r}; write each option as @name=value.")
        try:
            options[key] = json.loads(value)
        except json.JSONDecodeError:
            options[key] = _numbers(value)
    return options


def _numbers(text: str) -> Any:
    """0,6,12 is a list, since a shell may not pass on brackets. Anything else is text."""
    try:
        return json.loads(f"[{text}]") if "," in text else text
    except json.JSONDecodeError:
        return text
