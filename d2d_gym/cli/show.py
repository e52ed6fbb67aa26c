"""`d2d-gym show`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from d2d_gym import InputError, Network, checks
from d2d_gym.cli import options
from d2d_gym.cli.evaluate import with_labels
from d2d_gym.envs.traffic.engine import TrafficEngine
from d2d_gym.envs.traffic.owner import frame_of
from d2d_gym.envs.traffic.task import OPTIONS, parse_traffic
from d2d_gym.formats import files
from d2d_gym.policies.catalogue import TASKS, build_all
from d2d_gym.policies.modifiers import Modifier, WithMargin
from d2d_gym.policies.play import admissions
from d2d_gym.policies.policy import decide
from d2d_gym.policies.schedulers import play_slots
from d2d_gym.radio.network import detached
from d2d_gym.radio.scenario import FIELDS, as_scenario


@options.with_flags()
def show(
    fields: dict[str, Any],
    policies: Annotated[list[str] | None, Argument(help="As for evaluate")] = None,
    out: Annotated[Path, Option(help="A .png, .svg or .pdf; a .gif shows the episode")] = Path(
        "results/show.png"
    ),
    graph: Annotated[
        bool, Option("--graph", help="Draw the conflict graph and its groups")
    ] = False,
    seed: Annotated[int | None, Option(help="The network of env.reset(seed); 0 by default")] = None,
    network: Annotated[Path | None, Option(help="A network file to draw instead")] = None,
    subchannel: Annotated[int, Option(help="The subchannel on the map")] = 0,
    task: options.Task = "admission",
    knowledge: options.Knowledge = "perfect",
    power_levels_db: options.Levels = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw what one or several policies do on the same network."""
    from d2d_gym.pictures import allocation, conflicts, episode, style

    suffix = checks.choice(
        "The ending of --out", out.suffix, style.SUFFIXES + (".gif",) * (not graph)
    )
    files.refuse_existing(out, overwrite)
    if checks.choice("task", task, TASKS) == "traffic":
        given: dict[str, Any] = {"--graph": graph, "--network": network, "--subchannel": subchannel}
        given |= {"--knowledge": knowledge != "perfect", "--power-levels-db": power_levels_db}
        if unused := [name for name, value in given.items() if value]:
            raise InputError(f"{unused[0]} has no effect with --task traffic; leave it out.")
        _show_traffic(policies or ["best-response", "pretrained-traffic"], fields, seed or 0, out)
        return
    if stray := [name for name in fields if name in OPTIONS and name not in FIELDS]:
        raise InputError(f"{stray[0]} has no effect without --task traffic; add that.")
    default = ["mis-knapsack", "graph-coloring" if graph else "pretrained"]
    built: dict[str, Any] = build_all(
        with_labels(policies or default), options.parse_value(power_levels_db)
    )
    if network and (unused := [*fields, *["seed"] * (seed is not None)]):
        raise InputError(f"{unused[0]} has no effect on a network file; leave it out.")
    cell = as_scenario(fields.pop("scenario", None), **fields)
    drawn = Network.load(network) if network else cell.sample(seed or 0)
    checks.integer("subchannel", subchannel, 0, drawn.num_subchannels - 1)
    if graph:
        plans = {
            label: _plan(label, policy, drawn.known(knowledge)) for label, policy in built.items()
        }
        style.save(conflicts.conflict_figure(drawn, plans), out, overwrite)
    else:
        decisions = {label: decide(policy, drawn, knowledge) for label, policy in built.items()}
        made = list(decisions.values())
        chose = [decision.power_mw is not None for decision in made]
        labels = style.noted(list(built), [decision.knowledge for decision in made], chose)
        decisions = dict(zip(labels, made, strict=True))
        links = {label: decision.links for label, decision in decisions.items()}
        if suffix == ".gif":
            orders = {label: admissions(decision) for label, decision in decisions.items()}
            episode.save_episode(drawn, links, orders, out)
        else:
            style.save(allocation.allocation_figure(drawn, links, subchannel), out, overwrite)
    print(f"Saved {out}")


def _show_traffic(texts: list[str], fields: dict[str, Any], seed: int, out: Path) -> None:
    from d2d_gym.pictures import style, traffic

    engine, moving = TrafficEngine(*parse_traffic(fields)), out.suffix.lower() == ".gif"
    mapped = traffic.frames_to_draw(engine.task.slots) if moving else ()
    built, episodes = build_all(with_labels(texts), task="traffic"), {}
    knowledge = [policy.knowledge for policy in built.values()]
    labels = style.noted(list(built), knowledge, [False] * len(built))
    for label, policy in zip(labels, built.values(), strict=True):
        slots = enumerate(play_slots(policy, engine, checks.integer("seed", seed, 0)))
        episodes[label] = [frame_of(engine, 0, slot in mapped) for slot, _ in slots if slot]
    if moving:
        traffic.save_episodes(episodes, out)
    else:
        style.save(traffic.history_figure(episodes), out, overwrite=True)
    print(f"Saved {out}")


def _plan(label: str, policy: Any, network: Network) -> Any:
    if isinstance(policy, Modifier):  # a suffix keeps the groups
        seen = policy.lowered(network) if isinstance(policy, WithMargin) else network
        return _plan(label, policy.policy, seen)
    if not hasattr(policy, "plan"):
        raise InputError(
            f"{label} has no conflict graph; use --graph with mis-knapsack, max-is-knapsack or "
            "graph-coloring."
        )
    return policy.plan(detached(network))
