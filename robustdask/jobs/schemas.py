"""Everything stored, declared as JSON. ``python -m robustdask.jobs.schemas FOLDER`` writes them."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robustdask.methods.detectors import METHODS, adaptive, make_detector
from robustdask.methods.detectors.monitor.stored import PREPARED
from robustdask.store import clusterings, models, scatter, schema


def _describe(variables: Mapping[str, schema.Variable]) -> dict[str, Any]:
    return {
        name: {"dims": list(variable.dims), "dtype": variable.dtype, **variable.attrs}
        for name, variable in variables.items()
    }


def documents() -> dict[str, str]:
    """The text of each schema file, by its name."""
    detectors = {method: make_detector(method, {}) for method in METHODS}
    contents: dict[str, dict[str, Any]] = {
        "balances": {
            "arrays": _describe(schema.BALANCES | {"origin": schema.ORIGIN}),
            "changed_cells": _describe(schema.CORRECTIONS),
        },
        "run": {
            "arrays": _describe(schema.RUN),
            "arrays_by_method": {
                method: _describe(detector.variables) for method, detector in detectors.items()
            },
            "prepared_by_distance_methods": _describe(scatter.DISTANCE_RUN),
            "prepared_by_nhar": _describe(models.WEIGHTS | models.LOSSES),
            "prepared_by_adaptive": _describe(adaptive.PREPARED),
            "prepared_by_monitor": _describe(PREPARED),
            "clusters": {
                "arrays": _describe(clusterings.CLUSTERS),
                "members": _describe(clusterings.MEMBERS),
            },
            "computed_on_demand": _describe(schema.VIEWS),
        },
        "events": {
            "format_version": schema.FORMAT_VERSIONS["run"],
            "columns": _describe(schema.EVENTS),
            "columns_by_method": {
                method: _describe(detector.event_columns)
                for method, detector in detectors.items()
                if detector.event_columns
            },
        },
        "alerts": {"columns_beside_those_of_events": _describe(schema.ALERTS)},
        "scatter": {"arrays": _describe(scatter.SCATTER)},
        "model": {"arrays": _describe(models.WEIGHTS | models.LOSSES)},
    }
    return {
        f"{kind}.json": json.dumps(
            {"kind": kind, "format_version": schema.FORMAT_VERSIONS.get(kind)} | content, indent=1
        )
        + "\n"
        for kind, content in contents.items()
    }


if __name__ == "__main__":
    for file, text in documents().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
