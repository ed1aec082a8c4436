import re
from pathlib import Path

from unilocpro.formats.pipeline_file import read_pipeline
from unilocpro.settings.pipeline import flattened


def test_the_settings_page_lists_exactly_the_settings():
    keys = {
        key for key in flattened(read_pipeline("quickstart", {}).model_dump()) if not key.startswith("site.")
    }
    page = (Path(__file__).parents[1] / "docs/settings.md").read_text()
    assert set(re.findall(r"^\| `([\w.]+)`", page, re.MULTILINE)) == keys | {"site"}
