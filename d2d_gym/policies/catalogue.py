"""Finding a policy from its name, its run folder or its `module:name`."""

import inspect
import json
import os
from importlib import metadata
from pathlib import Path
from typing import Any

from d2d_gym import checks, importing
from d2d_gym.checks import InputError
from d2d_gym.policies.adapters import adapt
from d2d_gym.policies.policy import Policy, Repaired

REPAIR = "+repair"


def make_policy(policy: Any, **options: Any) -> Policy:
    """Something with `allocate(network)`, from any of these:

    - a name, such as "mis-knapsack", "mis-knapsack+repair" or "optimal@max_nodes=1000";
    - a trained run's folder, or the "module:name" of any of the following;
    - a Stable-Baselines3 model;
    - a function from a network to an allocation, or from (observation, mask) to an action.

    A model or a function of (observation, mask) takes its environment's options, and `wrap`: a
    function that wraps an environment as the agent's own loop does.
    """
    if not isinstance(policy, str | os.PathLike):
        return adapt(policy, options)
    text, named = str(policy), _entry_points()
    is_run = Path(text).expanduser().is_dir()
    if text.lower().endswith(REPAIR) and not is_run:
        return Repaired(make_policy(text[: -len(REPAIR)], **options))
    name, *settings = text.split("@")
    if isinstance(policy, str) and name.strip().lower() in named:
        if (Path(text) / "run.json").exists():
            raise InputError(
                f"policy is {text!r}, both a name and a run folder. Write ./{text} for the run, "
                "or rename the folder."
            )
        return _build(name, named[name.strip().lower()].load(), _parsed(text, settings) | options)
    if is_run:
        (loader,) = metadata.entry_points(group="d2d_gym.loaders", name="run")
        checks.known_keys(f"option of the run {text}:", options, ())
        run: Policy = loader.load()(text)
        return run
    if importing.is_reference(name):
        found, options = importing.resolve("policy", name), _parsed(text, settings) | options
        return _build(name, found, options) if inspect.isclass(found) else adapt(found, options)
    raise InputError(
        f"policy is {text!r}, which is no name, run folder or module:function; "
        f"{checks.suggest(name, named)}"
    )


def is_spelling(text: str) -> bool:
    """Whether `make_policy` could find something under this text."""
    name = text.split("@")[0].removesuffix(REPAIR)
    return (
        name.strip().lower() in _entry_points()
        or importing.is_reference(name)
        or (bool(text) and Path(text.removesuffix(REPAIR)).expanduser().is_dir())
    )


def _entry_points() -> dict[str, metadata.EntryPoint]:
    found: dict[str, metadata.EntryPoint] = {}
    for entry in metadata.entry_points(group="d2d_gym.policies"):
        first = found.setdefault(entry.name.lower(), entry)
        if first.value != entry.value:
            raise InputError(
                f"Both {first.value} and {entry.value} register the policy {entry.name!r}; "
                "rename or uninstall one."
            )
    return found


def _build(name: str, factory: Any, options: dict[str, Any]) -> Policy:
    parameters = inspect.signature(factory).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        checks.known_keys(f"option of {name}:", options, parameters)
    return adapt(factory(**options), {})


def _parsed(text: str, settings: list[str]) -> dict[str, Any]:
    options = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"policy is {text!r}; write each option as @name=value.")
        try:
            options[key] = json.loads(value)
        except json.JSONDecodeError:
            options[key] = value
    return options
