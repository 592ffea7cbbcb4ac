"""The detectors, by the names that users give as ``method``.

``base`` is the contract that each meets, and ``causal`` a variant of it. ``har`` is the shortest to read
first. ``har``, ``nhar`` and ``distance`` are from the paper, and ``adaptive`` and ``monitor`` are not.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pkgutil import resolve_name
from typing import Any

from robustdask.errors import InputError
from robustdask.methods import catalog
from robustdask.methods.detectors.base import Detector

METHODS = tuple(catalog.BUILT_IN)


def detector_class(method: str) -> Any:
    """The class of a method. It is imported only now, so that a run loads only its own kernels."""
    if method in catalog.BUILT_IN:
        return resolve_name(catalog.BUILT_IN[method])
    if method not in catalog.installed_methods():
        raise InputError(
            f"There is no method {method!r}. Choose from {', '.join(catalog.installed_methods())}, or "
            "install the package that adds it."
        )
    location = catalog.installed_methods()[method]
    try:
        loaded_class = resolve_name(location)
    except (ImportError, AttributeError) as error:
        raise InputError(f"The method {method} cannot be loaded from {location}: {error}") from error
    is_detector = (
        isinstance(loaded_class, type) and issubclass(loaded_class, Detector) and is_dataclass(loaded_class)
    )
    if not is_detector or getattr(loaded_class, "name", None) != method:
        raise InputError(
            f'{location} must be a dataclass that derives from Detector, with the name "{method}".'
        )
    return loaded_class


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that a method does not have."""
    known = [field.name for field in fields(detector_class(method))]
    for option in options:
        if option not in known:
            raise InputError(
                f'Method {method} has no option "{option}". Its own are: {", ".join(known) or "none"}.'
            )


def make_detector(method: str, options: Mapping[str, Any]) -> Detector:
    """The detector called ``method``, with the options that only it takes."""
    check_options(method, options)
    return detector_class(method)(**options)
