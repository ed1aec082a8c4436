import importlib
import re
from pathlib import Path

import pytest

from scripts import settings_page
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.learning.methods import Method
from unilocpro.settings.pipeline import flattened

ROOT = Path(__file__).parents[1]


def test_the_settings_page_is_current_and_explains_every_setting_in_sentences():
    page = (ROOT / "docs/settings.md").read_text()
    assert page == settings_page.page(), "run `make docs`"
    rows = dict(re.findall(r"^\| `([\w.]+)` \| .+? \| (.+) \|$", page, re.MULTILINE))
    assert rows.keys() >= flattened(read_pipeline("quickstart", {}).model_dump()).keys()
    assert [key for key, text in rows.items() if len(text.split()) < 7] == []


@pytest.mark.parametrize("file", sorted(ROOT.glob("pipelines/*.yaml")))
def test_a_built_in_pipeline_names_known_methods(file):
    pipeline = read_pipeline(file.stem, {})
    cases = [case.method for study in (pipeline.studies or {}).values() for case in study.cases]
    assert all(Method.named(name).settings(pipeline) for name in [*pipeline.methods, *cases])


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_pages_and_headings_that_exist(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = (page.parent / (file or page.name)).read_bytes().decode(errors="replace")
        headings = re.findall(r"^#+ (.+)", target, re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings)]


def test_the_functions_that_the_papers_page_names_exist():
    named = re.findall(
        r"`(\w+\.\w+)\.(\w+)`", (ROOT / "docs/paper.md").read_text().partition("## Equations")[2]
    )
    assert len(named) > 15
    assert [
        name for module, name in named if not hasattr(importlib.import_module(f"unilocpro.{module}"), name)
    ] == []
