"""A survey as one row of a table."""

import json
from dataclasses import asdict

import numpy as np
import pyarrow as pa
import shapely

from unilocpro.maps.buildings import Buildings
from unilocpro.settings.site import Site
from unilocpro.storage.columns import record_of, record_table
from unilocpro.storage.outputs import Output
from unilocpro.survey.findings import Finding
from unilocpro.survey.surveying import Survey


def survey_table(found: Survey) -> pa.Table:
    """The first column says all but the buildings, which fill the others if they were corrected."""
    told = {
        "site": found.site.model_dump(mode="json"),
        "area": found.area and shapely.to_wkt(found.area, -1),
        "findings": [asdict(finding) for finding in found.findings],
        "unknown": found.unknown,
        "fault": found.fault,
        "gain": found.gain,
        "before": found.before.tolist(),
        "after": found.after.tolist(),
    }
    drawn = record_table(found.buildings) if found.buildings else pa.table({})
    return pa.table(
        {"survey": [json.dumps(told)], **dict(zip(drawn.column_names, drawn.columns, strict=True))}
    )


def survey_of(output: Output) -> Survey:
    table = output.read()
    told = json.loads(table["survey"][0].as_py())
    return Survey(
        Site.parse(told["site"], "the survey"),
        shapely.from_wkt(told["area"]),
        record_of(Buildings, table.drop_columns("survey")) if table.num_columns > 1 else None,
        tuple(Finding(one["kind"], one["text"], tuple(one["place"])) for one in told["findings"]),
        tuple(told["unknown"]),
        told["fault"],
        told["gain"],
        *(np.reshape(told[name], (-1, 2)) for name in ("before", "after")),
    )
