"""A trained RobNHAR model: plain arrays of weights, with the loss curve that led to them."""

from pathlib import Path

import numpy as np
import xarray as xr

from robustdask.errors import InputError, StoreError
from robustdask.store import folder, places, staging, zarr_groups, zarr_tables
from robustdask.store.headers import ModelHeader
from robustdask.store.runs import RunStore
from robustdask.store.schema import LABELS, Variable, declare

WEIGHTS = declare(
    Variable("hidden_weight", ("stream", "unit", "lag"), "float64", "W1: weights of the lagged means"),
    Variable("hidden_bias", ("stream", "unit"), "float64", "b1: biases of the hidden units"),
    Variable("output_weight", ("stream", "unit"), "float64", "w2: weights of the hidden units"),
    Variable("output_bias", ("stream",), "float64", "b2: bias of the forecast"),
)
LOSSES = declare(
    Variable("training_loss", ("stream", "epoch"), "float64", "trimmed mean squared error while training"),
    Variable("validation_loss", ("stream", "epoch"), "float64", "the same on held-out days, after the epoch"),
)
# A network's inputs are the mean residuals over HAR's three spans of past days.
_N_LAGS = 3


def write_model(model: xr.Dataset, path: Path, *, overwrite: bool = False) -> None:
    """Store a model. If anything fails, ``path`` stays as it was."""
    with folder.locked(path, workers=False):
        folder.check_replaceable(path, "model", overwrite=overwrite)
        with staging.atomic_folder(path) as draft:
            group = zarr_groups.create_group(draft)
            zarr_tables.write_dataset(group, model)
            folder.write_header(draft, ModelHeader())


def read_model(path: folder.PathLike) -> xr.Dataset:
    """The model stored at ``path``, by itself or inside a run of the method nhar."""
    path = folder.locate(path)
    if folder.kind_at(path) != "run":
        folder.read_header(path, ModelHeader)
        return zarr_tables.read_dataset(zarr_groups.open_group(path))
    run = RunStore.open(path)
    if (method := run.header.plan.settings.method) != "nhar":
        raise StoreError(f"{path} is a run of the method {method}, so it holds no NHAR model.")
    return run.fit.read_prepared()


def weights_of(model: xr.Dataset | folder.PathLike) -> dict[str, np.ndarray]:
    """The checked ``WEIGHTS`` of a model in memory or on disk."""
    if not isinstance(model, xr.Dataset) and not places.is_path(model):
        raise InputError(
            f"model must be a result of robustdask.train_nhar or a path, not {type(model).__name__}."
        )
    dataset = model if isinstance(model, xr.Dataset) else read_model(model)
    weights = {}
    for name, variable in WEIGHTS.items():
        if name not in dataset or set(dataset[name].dims) != set(variable.dims):
            raise InputError(f'This is not an NHAR model: it has no "{name}" over {variable.dims}.')
        weights[name] = np.array(dataset[name].transpose(*variable.dims), np.float64, order="C")
        if not np.isfinite(weights[name]).all():
            raise InputError(f'The model\'s "{name}" holds a value that is missing or infinite.')
    if (dataset.sizes["stream"], dataset.sizes["lag"]) != (len(LABELS["stream"]), _N_LAGS):
        raise InputError("An NHAR model needs both streams and all three lags; this one was sliced.")
    return weights
