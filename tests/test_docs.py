import re
import sys
from pathlib import Path

import pytest

from d2d_agents.runs.recipe import Recipe
from d2d_gym.envs.admission.observation import COLUMNS
from d2d_gym.radio.scenario import FIELDS
from plain import ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {
    page.name: "\n".join(blocks)
    for page in PAGES
    if page.name != "libraries.md"  # needs other libraries: see test_installation.py
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("page", CODE)
def test_the_code_on_a_page_runs(page):
    Path("page.py").write_text(CODE[page], "utf-8")
    assert run(sys.executable, "page.py").strip()


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_an_example_runs(example):
    assert re.search("sum.rate", run(sys.executable, ROOT / "examples" / example))


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_setting_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [
        name for name in (*FIELDS, *COLUMNS, *vars(Recipe())) if f"`{name}`" not in manual
    ] == []
