"""The detectors, by the names that users give as ``method``."""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from robustdask.errors import InputError
from robustdask.methods.detectors.base import Detector

# Each is imported on first use, so that a run loads only its own kernels.
_HOMES = {
    "har": "har.Har",
    "nhar": "nhar.Nhar",
    "com": "distance.Com",
    "ogk": "distance.Ogk",
    "mrcd": "distance.Mrcd",
    "feau": "distance.Feau",
    "adaptive": "adaptive.Adaptive",
}


METHODS = tuple(_HOMES)


def make_detector(method: str, options: Mapping[str, Any]) -> Detector:
    """The detector called ``method``, with the options that only it takes."""
    if method not in _HOMES:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(_HOMES)}.")
    module, name = _HOMES[method].split(".")
    kind = getattr(import_module(f"{__name__}.{module}"), name)
    known = [field.name for field in fields(kind)]
    for option in options:
        if option not in known:
            raise InputError(
                f'Method {method} has no option "{option}". Its own are: {", ".join(known) or "none"}.'
            )
    return kind(**options)
