"""RobNHAR: score each day by the error of two small networks that all accounts share."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, check_count
from robustdask.kernels import nhar as kernel
from robustdask.kernels import scores
from robustdask.kernels.nhar import Weights
from robustdask.methods.detectors.base import Detector, Preparation, Stepping
from robustdask.methods.detectors.har import Har
from robustdask.methods.fitted_accounts import Accounts, Arrays
from robustdask.methods.mapping import as_kernel_array, labelled_dataset, map_accounts
from robustdask.methods.nhar_training.examples import MIN_DAYS, Source
from robustdask.methods.nhar_training.networks import require_torch
from robustdask.methods.nhar_training.train import PAPER_SAMPLE, as_model, train, train_nhar
from robustdask.methods.trend import require_days
from robustdask.store.models import WEIGHTS, weights_of
from robustdask.store.panel import as_panel
from robustdask.store.schema import LABELS, MOMENTS, VIEWS, Variable, declare

_VARIABLES = declare(
    Variable("scale", ("series",), "float64", "median absolute residual: the unit that the networks work in"),
    MOMENTS,
)


@dataclass(frozen=True)
class Nhar(Detector):
    """The nonlinear autoregression, trained on ``train_sample`` accounts unless a ``model`` is given."""

    name: ClassVar = "nhar"
    variables: ClassVar = _VARIABLES
    presentation: ClassVar = Har.presentation

    # The user gives this as for ``robustdask.nhar``, and it is kept as lists of its weights. So a run never
    # needs the file again, and cannot be resumed with another model that took the file's place.
    model: Any = None
    train_sample: int | None = None

    def __post_init__(self) -> None:
        if self.model is not None and self.train_sample is not None:
            raise InputError("Give a model to apply or a train_sample to train one on, not both.")
        if self.train_sample is not None:
            check_count("train_sample", self.train_sample, 1)
        if self.model is not None and not (
            isinstance(self.model, dict) and self.model.keys() == WEIGHTS.keys()
        ):
            lists = {name: array.tolist() for name, array in _load_weights(self.model).items()}
            object.__setattr__(self, "model", lists)

    @property
    def min_days(self) -> int:
        return MIN_DAYS

    @property
    def stepping(self) -> Stepping:
        return Stepping(lookback=kernel.LAGS[-1] + 1, scores_are_final=True)

    def check_size(self, n_series: int, n_days: int) -> None:
        if self.model is None:
            require_torch()

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        fit, trend, scratch = preparation.data, preparation.trend, preparation.scratch
        if self.model is not None:
            # The weights may come from a stored header, so ``weights_of`` checks them.
            return as_model(weights_of(as_model(self.model)))
        # Using fit["residual"] or fit["status"] would fit the trend of every account, sampled or not.
        source = Source(fit["balance"], trend, fit["screened"].data)
        size = self.train_sample or PAPER_SAMPLE
        model = train(source, size, trend, scratch and scratch.parent)
        if not model.attrs["trained_accounts"]:
            execution.notice("No sampled account could be trained on, so the networks forecast zero.")
        return model

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        scale = kernel.account_scales(accounts.residual)
        moments, values = _moments_and_scores(_as_weights(accounts.state), accounts.residual, scale)
        return {"scale": scale, "moments": moments}, values

    def score(self, accounts: Accounts) -> np.ndarray:
        errors = kernel.forecast_errors(
            accounts.residual, accounts.state["scale"], _as_weights(accounts.state)
        )
        return scores.standardize(errors, accounts.state["moments"])


def _load_weights(model: Any) -> Arrays:
    """The weights of a model or a Run, or at the path of either."""
    # A Run is known by its attribute, because this layer may not import it.
    if not isinstance(model, xr.Dataset) and hasattr(model, "settings"):
        model = model.path or model.dataset
    return weights_of(model)


def _as_weights(arrays: Arrays) -> Weights:
    return Weights(**{name: as_kernel_array(arrays[name]) for name in WEIGHTS})


def _moments_and_scores(
    weights: Weights, residual: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    errors = kernel.forecast_errors(residual, scale, weights)
    moments = scores.squared_moments(errors, residual)
    return moments, scores.standardize(errors, moments)


def nhar(fit: xr.Dataset | xr.DataArray, model: Any = None) -> xr.Dataset:
    """Score every day by RobNHAR's forecast of the residual and of its differences, lazily.

    Parameters
    ----------
    fit
        The result of ``robustdask.lte``, or residuals over series and day.
    model
        A result of ``robustdask.train_nhar``, a Run of the method "nhar", or the path of either. Applying
        one needs no torch. Without it a model is first trained on ``fit``, at once.

    Returns
    -------
    xarray.Dataset
        ``scale(series)``, ``score(series, day)``, ``score_diff(series, day)`` and the weights. An account's
        first 30 days have no score.

    Raises
    ------
    InputError
        If the data has fewer than 60 days, or no model is given and no account can be trained on.
    RobustDaskError
        If ``model`` is not a readable model, or one must be trained and torch is not installed.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143, section 2.2.

    Examples
    --------
    >>> import robustdask as rd
    >>> model = rd.train_nhar(rd.simulate(50, model="paper"))
    >>> scored = rd.nhar(rd.lte(rd.simulate(10, model="paper", seed=1)), model)
    >>> int(scored["score"].isel(series=0).isnull().sum())
    30
    """
    panel = as_panel(fit, "residual")
    require_days(panel.sizes["day"], MIN_DAYS)
    weights = _load_weights(train_nhar(panel) if model is None else model)
    scale = map_accounts(kernel.account_scales, panel)
    both_streams = map_accounts(
        partial(_scores, _as_weights(weights)),
        panel,
        scale,
        shape=(len(LABELS["stream"]), panel.sizes["day"]),
    )
    values = {
        _VARIABLES["scale"]: scale,
        VIEWS["score"]: both_streams[:, 0],
        VIEWS["score_diff"]: both_streams[:, 1],
    }
    return labelled_dataset(panel, values).assign(as_model(weights).data_vars)


def _scores(weights: Weights, residual: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return _moments_and_scores(weights, residual, scale)[1]
