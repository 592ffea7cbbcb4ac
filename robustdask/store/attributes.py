"""Account attributes, such as the segment or the branch: text coordinates along ``series``."""

import re
import unicodedata

import numpy as np
import pandas as pd
import xarray as xr


def attribute_name(header: str) -> str:
    """The name under which a column is kept: its words in lower case, joined by underscores."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", header[:60]))
    return "_".join(re.findall(r"[^\W_]+", spaced.lower())) or "attribute"


def attributes_of(data: xr.Dataset | xr.DataArray) -> dict[str, np.ndarray]:
    """The coordinates along ``series`` other than the ids, as text. A missing value is the empty text."""
    found = {}
    for name, coordinate in data.coords.items():
        if name != "series" and coordinate.dims == ("series",):
            codes, values = pd.factorize(coordinate.to_numpy())
            found[attribute_name(str(name))] = np.array([*map(_text, values), ""], object)[codes]
    return found


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return (
        str(int(value))
        if isinstance(value, float | np.floating) and float(value).is_integer()
        else str(value)
    )


def with_attributes(dataset: xr.Dataset, attributes: dict[str, np.ndarray]) -> xr.Dataset:
    """The Dataset with attributes as its coordinates."""
    return dataset.assign_coords({name: ("series", values) for name, values in sorted(attributes.items())})
