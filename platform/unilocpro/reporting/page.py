"""`report.html`: one page that needs no other file."""

import base64
from pathlib import Path

import jinja2
import yaml

from unilocpro.reporting.results import RunResult
from unilocpro.reporting.study_tables import study_rows
from unilocpro.reporting.tables import DIAGNOSTICS, diagnostic_rows, has_truth, reliability_rows, result_rows


def run_page(result: RunResult, figures: dict[str, bytes]) -> str:
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        result=result,
        errors=result_rows(result) if has_truth(result) else None,
        has_radii=any(name.startswith("radius-") for name in figures),
        reliability=reliability_rows(result),
        studies=[(study, study_rows(study)) for study in result.studies],
        diagnostics=diagnostic_rows(result),
        explanations=DIAGNOSTICS.values(),
        images={name: base64.b64encode(content).decode() for name, content in figures.items()},
        settings=yaml.safe_dump(
            result.settings, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )
