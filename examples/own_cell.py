"""Evaluate on a fixed layout, and on channel gains stored in files."""

import tempfile
from pathlib import Path

from d2d_gym import Scenario, evaluate

scenario = Scenario.load(Path(__file__).with_name("campus.toml"))
print(evaluate(["pretrained", "greedy", "optimal"], scenario, networks=10))

with tempfile.TemporaryDirectory() as folder:
    for seed in range(3):  # in place of a ray tracer's output
        scenario.sample(seed).save(Path(folder, f"drop-{seed}.mat"))
    print(evaluate(["greedy", "optimal"], networks=folder))
