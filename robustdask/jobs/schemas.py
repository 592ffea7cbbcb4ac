"""Everything stored, declared as JSON. ``python -m robustdask.jobs.schemas FOLDER`` writes them."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robustdask.methods.detectors import METHODS, make_detector
from robustdask.methods.detectors.monitor.stored import PREPARED
from robustdask.store import clusterings, models, scatter, schema


def _described(variables: Mapping[str, schema.Variable]) -> dict[str, Any]:
    return {
        name: {"dims": list(one.dims), "dtype": one.dtype, **one.attrs} for name, one in variables.items()
    }


def documents() -> dict[str, str]:
    """The text of each schema file, by its name."""
    detectors = {method: make_detector(method, {}) for method in METHODS}
    contents: dict[str, dict[str, Any]] = {
        "balances": {
            "arrays": _described(schema.BALANCES | {"origin": schema.ORIGIN}),
            "changed_cells": _described(schema.CORRECTIONS),
        },
        "run": {
            "arrays": _described(schema.RUN),
            "arrays_by_method": {method: _described(one.variables) for method, one in detectors.items()},
            "prepared_by_distance_methods": _described(scatter.DISTANCE_RUN),
            "prepared_by_nhar": _described(models.WEIGHTS | models.LOSSES),
            "prepared_by_monitor": _described(PREPARED),
            "clusters": {
                "arrays": _described(clusterings.CLUSTERS),
                "members": _described(clusterings.MEMBERS),
            },
            "computed_on_demand": _described(schema.VIEWS),
        },
        "events": {
            "format_version": schema.FORMAT_VERSIONS["run"],
            "columns": _described(schema.EVENTS),
            "columns_by_method": {
                method: _described(one.event_columns)
                for method, one in detectors.items()
                if one.event_columns
            },
        },
        "alerts": {"columns_beside_those_of_events": _described(schema.ALERTS)},
        "scatter": {"arrays": _described(scatter.SCATTER)},
        "model": {"arrays": _described(models.WEIGHTS | models.LOSSES)},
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
