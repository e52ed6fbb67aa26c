"""`d2d-gym leaderboard`."""

import sys
from typing import Annotated

from typer import Option

from d2d_gym import Scenario, make_policy
from d2d_gym.cli import options
from d2d_gym.cli.evaluate import with_labels
from d2d_gym.formats import files
from d2d_gym.policies.adapters import fixed_num_pairs
from d2d_gym.studies import protocol
from d2d_gym.studies.series import evaluate_once

_TABLE, _PLOT = "leaderboard.md", "leaderboard.png"


def leaderboard(
    add: Annotated[
        list[str] | None,
        Option(help="Your agent: a run folder or module:function; LABEL=... renames"),
    ] = None,
    networks: Annotated[
        int, options.whole(least=2, help="Per cell; only the default is the protocol")
    ] = protocol.NETWORKS,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the fixed protocol, and make its tables and plot."""
    from d2d_gym.pictures import charts, style

    out = options.results_folder(out, "leaderboard", (add, networks), _TABLE, overwrite)
    everyone = with_labels([*protocol.EVERYWHERE, *(add or []), *protocol.HEADLINE_ONLY.split()])
    fixed = {label: fixed_num_pairs(make_policy(policy)) for label, policy in everyone.items()}
    reports = {}
    for cell, fields in protocol.CELLS.items():
        print(f"Cell {cell}", file=sys.stderr)
        scenario = Scenario(**fields)
        policies = {
            label: policy
            for label, policy in everyone.items()
            if cell == protocol.HEADLINE
            or (
                label not in protocol.HEADLINE_ONLY.split()
                and fixed[label] in (None, scenario.num_pairs)
            )
        }
        with options.on_interrupt():
            reports[cell] = evaluate_once(
                policies,
                scenario,
                networks,
                [scenario.num_pairs],
                out / cell,
                overwrite,
                jobs=jobs,
                scheduler=scheduler,
            )
    sizes = [cell for cell, fields in protocol.CELLS.items() if set(fields) <= {"num_pairs"}]
    leads = [
        entry
        for cell in sizes
        for entry in protocol.leads(reports[cell])
        if not fixed[entry["policy"]]
    ]
    plot = charts.leaderboard(
        protocol.ranking(reports), sorted(leads, key=lambda e: e["num_pairs"])
    )
    style.save(plot, out / _PLOT, overwrite=True)
    files.write_text(out / _TABLE, text := protocol.markdown(reports))
    print(f"{text}\nSaved {_TABLE}, {_PLOT} and each cell's results in {out}")
