"""``robustdask.train_nhar``: labelled accounts in, a labelled model out."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from robustdask.errors import InputError, check_count
from robustdask.kernels.nhar import LAGS
from robustdask.methods.detectors.har import Har
from robustdask.methods.nhar_training.examples import MIN_DAYS, Sample, Source, draw_sample
from robustdask.methods.nhar_training.networks import fit_networks, require_torch
from robustdask.methods.trend import Trend, require_days
from robustdask.store import folder
from robustdask.store.models import LOSSES, WEIGHTS, write_model
from robustdask.store.panel import as_panel
from robustdask.store.schema import LABELS

PAPER_SAMPLE = 28_425  # the accounts that the paper trains on for in-sample detection
# The networks start at the median RobHAR fit of this many accounts.
_STARTING_ACCOUNTS = 256


def train_nhar(
    data: xr.Dataset | xr.DataArray,
    *,
    sample: int = PAPER_SAMPLE,
    coverage: float = 0.75,
    seed: int = 0,
    out: folder.PathLike | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Train RobNHAR's networks, for levels and for differences, on a random sample of accounts.

    Needs torch: ``pip install "robustdask[nhar]"``.

    Parameters
    ----------
    data
        The result of ``robustdask.lte``, or residuals over series and day. A Dataset of balances, screened
        or not, is quicker on many accounts, because the default trend is then fitted to the sample alone.
    sample
        How many accounts to draw; all of them if there are fewer. Those that cannot be analysed are skipped.
    coverage
        The share of squared errors, the smallest, that the loss averages. 1 gives the plain squared loss.
    seed
        Seeds the sample, the starting weights and the batches.
    out, overwrite
        Where to save the model, and whether to replace one that is there.

    Returns
    -------
    xarray.Dataset
        ``hidden_weight``, ``hidden_bias``, ``output_weight`` and ``output_bias`` for each ``stream``, and
        ``training_loss`` and ``validation_loss`` over (stream, epoch). The attributes are
        ``trained_accounts``, ``training_coverage`` and ``training_seed``. Give it, or ``out``, as the
        ``model`` of ``robustdask.nhar`` or ``robustdask.detect``.

    Raises
    ------
    InputError
        If an option is out of range, the data has fewer than 60 days, or no sampled account can be used.
    OutputExistsError
        If ``out`` is taken, and ``overwrite`` is not set or it holds no model.
    RobustDaskError
        If torch is not installed.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 2.2. Equation (17) is the loss.

    Examples
    --------
    >>> import robustdask as rd
    >>> model = rd.train_nhar(rd.lte(rd.simulate(50, model="paper")), out="model.zarr")
    >>> dict(model["hidden_weight"].sizes)
    {'stream': 2, 'unit': 10, 'lag': 3}
    """
    trend = Trend(coverage=coverage, seed=seed)
    check_count("sample", sample, 1)
    source = _source(data)
    require_days(source.panel.sizes["day"], MIN_DAYS)
    path = None if out is None else folder.locate(out)
    if path is not None:
        folder.check_replaceable(path, "model", overwrite=overwrite)
    model = train(source, sample, trend, None)
    if not model.attrs["trained_accounts"]:
        raise InputError(
            f"None of the sampled accounts can be trained on: each is screened out, constant, or has fewer "
            f"than {MIN_DAYS} known days."
        )
    if path is not None:
        write_model(model, path, overwrite=overwrite)
    return model


def _source(data: xr.Dataset | xr.DataArray) -> Source:
    if isinstance(data, xr.Dataset) and "residual" not in data:
        screened = "status" in data and "flag_meanings" in data["status"].attrs
        return Source(as_panel(data), Trend(), data["status"].data.reshape(-1) if screened else None)
    return Source(as_panel(data, "residual"))


def train(source: Source, size: int, settings: Trend, scratch: Path | None) -> xr.Dataset:
    """A model with the coverage and seed of ``settings``. With nothing to learn from, it forecasts zero."""
    require_torch()
    with draw_sample(source, size, settings.seed, scratch) as sample:
        values, trained = fit_networks(
            sample, _median_har(sample, settings), settings.coverage, settings.seed
        )
    return as_model(values).assign_attrs(
        trained_accounts=sample.accounts if trained else 0,
        training_coverage=float(settings.coverage),
        training_seed=int(settings.seed),
    )


def _median_har(sample: Sample, settings: Trend) -> np.ndarray:
    """Typical RobHAR coefficients (stream, lag)."""
    phi = Har(LAGS).coefficients(sample.first(_STARTING_ACCOUNTS), settings)
    phi = phi[np.isfinite(phi).all(axis=(1, 2))]
    return np.median(phi, axis=0) if len(phi) else np.zeros(phi.shape[1:])


def as_model(values: dict[str, Any]) -> xr.Dataset:
    """Label a model's arrays."""
    declared = WEIGHTS | LOSSES
    model = xr.Dataset(
        {
            name: (declared[name].dims, np.array(array), declared[name].attrs)
            for name, array in values.items()
        },
        coords={"stream": LABELS["stream"], "lag": list(LAGS)},
    )
    return model.assign_coords(epoch=1 + np.arange(model.sizes["epoch"])) if "epoch" in model.dims else model
