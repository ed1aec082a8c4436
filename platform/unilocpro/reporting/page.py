"""Pages that need no other file."""

import base64
from pathlib import Path

import jinja2
import yaml

from unilocpro.reporting.explorer import explorer_data
from unilocpro.reporting.reasons import reasons
from unilocpro.reporting.results import RunResult
from unilocpro.reporting.study_tables import study_rows
from unilocpro.reporting.tables import DIAGNOSTICS, diagnostic_rows, has_truth, reliability_rows, result_rows
from unilocpro.reporting.verdict import answers


def page(template: str, figures: dict[str, bytes], **values: object) -> str:
    """Every page takes a `title`, `warnings` and `notes`."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.tests["startingwith"] = str.startswith
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    images = {name: base64.b64encode(content).decode() for name, content in figures.items()}
    return pages.get_template(f"{template}.html.jinja").render(images=images, **values)


def run_page(result: RunResult, figures: dict[str, bytes]) -> str:
    return page(
        "report",
        figures,
        title=result.title or result.name,
        warnings=(),
        notes=(),
        verdict=answers(result),
        explorer=explorer_data(result) if result.methods else None,
        result=result,
        reasons=reasons(result),
        errors=result_rows(result) if has_truth(result) else None,
        has_radii=any(name.startswith("radius-") for name in figures),
        reliability=reliability_rows(result),
        studies=[(study, study_rows(study)) for study in result.studies],
        diagnostics=diagnostic_rows(result),
        explanations=DIAGNOSTICS.values(),
        settings=yaml.safe_dump(
            result.settings, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )
