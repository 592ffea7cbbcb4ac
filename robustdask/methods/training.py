"""Training RobNHAR's two networks on the trimmed squared loss. Nothing else in the package needs torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, RobustDaskError
from robustdask.kernels.nhar import LAGS
from robustdask.methods.detectors.har import Har
from robustdask.methods.examples import MIN_DAYS, Sample, Source, drawn
from robustdask.methods.trend import Trend, require_days
from robustdask.store import folder
from robustdask.store.models import LOSSES, WEIGHTS, write_model
from robustdask.store.panel import as_panel
from robustdask.store.schema import LABELS

# The paper's sample for in-sample detection, and its hidden layer.
PAPER_SAMPLE, HIDDEN_UNITS = 28_425, 10

_BATCH, _EPOCH_EXAMPLES, _VALIDATION_EXAMPLES = 2048, 2**18, 2**16
# At 0.01 some seeds leave the start's basin (see _start), so the events found depend on the seed.
_LEARNING_RATE = 0.003
# The networks start at the median RobHAR fit of this many accounts.
_STARTING_ACCOUNTS = 256
# The other units' kinks start this far from zero, in account scales.
_BIAS_SPREAD = 0.3
# An epoch that lowers the held-out loss by less than this share is a stall. Each stall halves the learning
# rate, and a network stops after so many of them.
_LEAST_GAIN, _STALLS, _MAX_EPOCHS = 0.002, 6, 60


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
        The weights, and ``training_loss`` and ``validation_loss`` over (stream, epoch). Give it, or ``out``,
        as the ``model`` of ``robustdask.nhar`` or ``robustdask.detect``.

    Examples
    --------
    >>> import robustdask as rd
    >>> model = rd.train_nhar(rd.lte(rd.simulate(50, model="paper")), out="model.zarr")
    >>> dict(model["hidden_weight"].sizes)
    {'stream': 2, 'unit': 10, 'lag': 3}
    """
    trend = Trend(coverage=coverage, seed=seed)
    check_sample("sample", sample)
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


def check_sample(name: str, size: Any) -> None:
    """Refuse a sample size that is not a count."""
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"{name} must be a whole number of accounts, 1 or more, not {size!r}.")


def require_torch() -> None:
    """Say how to install torch if it is missing."""
    if find_spec("torch") is None:
        raise RobustDaskError(
            'Training RobNHAR needs torch. Install it with: pip install "robustdask[nhar]". '
            "A model that is already trained needs none: give it with --model (model=)."
        )


def train(source: Source, size: int, settings: Trend, scratch: Path | None) -> xr.Dataset:
    """A model with the coverage and seed of ``settings``. With nothing to learn from, it forecasts zero."""
    require_torch()
    rng = np.random.default_rng(settings.seed)
    with drawn(source, size, settings.seed, scratch) as sample, _one_thread():
        learners = [_Learner(_start(phi, rng), settings.coverage) for phi in _median_har(sample, settings)]
        trained = bool(sample.accounts) and _run_epochs(learners, sample, rng)
    values = {name: np.stack([one.best[name] for one in learners]) for name in WEIGHTS}
    curves = np.full((len(LOSSES), len(learners), max(1, *(len(one.curve) for one in learners))), np.nan)
    for stream, learner in enumerate(learners):
        curves[:, stream, : len(learner.curve)] = np.reshape(learner.curve, (-1, len(LOSSES))).T
    return as_model(values | dict(zip(LOSSES, curves, strict=True))).assign_attrs(
        trained_accounts=sample.accounts if trained else 0,
        training_coverage=float(settings.coverage),
        training_seed=settings.seed,
    )


def _median_har(sample: Sample, settings: Trend) -> np.ndarray:
    """Typical RobHAR coefficients (stream, lag)."""
    phi = Har(LAGS).coefficients(sample.first(_STARTING_ACCOUNTS), settings)
    phi = phi[np.isfinite(phi).all(axis=(1, 2))]
    return np.median(phi, axis=0) if len(phi) else np.zeros(phi.shape[1:])


def _start(phi: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A network that forecasts phi' v: two units carry it, as max(0, x) - max(0, -x); the rest are silent.

    The trimmed loss says little about days after a large move, so there the network stays near its start.
    From a random one it forecast no repeat of a move, and then missed most spikes in simulated accounts.
    """
    hidden_weight = rng.normal(0, len(LAGS) ** -0.5, (HIDDEN_UNITS, len(LAGS)))
    hidden_bias, output_weight = rng.normal(0, _BIAS_SPREAD, HIDDEN_UNITS), np.zeros(HIDDEN_UNITS)
    hidden_weight[:2], hidden_bias[:2], output_weight[:2] = (phi, -phi), 0, (1, -1)
    return dict(zip(WEIGHTS, (hidden_weight, hidden_bias, output_weight, np.zeros(())), strict=True))


def as_model(values: dict[str, Any]) -> xr.Dataset:
    """Label a model's arrays."""
    declared = WEIGHTS | LOSSES
    model = xr.Dataset(
        {name: (declared[name].dims, np.array(one), declared[name].attrs) for name, one in values.items()},
        coords={"stream": LABELS["stream"], "lag": list(LAGS)},
    )
    return model.assign_coords(epoch=1 + np.arange(model.sizes["epoch"])) if "epoch" in model.dims else model


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads gain nothing on so small a network, and their number would change the rounding."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)


def _run_epochs(learners: list["_Learner"], sample: Sample, rng: np.random.Generator) -> bool:
    """Train until both networks have stopped. False if the sample has no day to validate on."""
    held_out = np.concatenate(list(sample.examples(_VALIDATION_EXAMPLES, rng, held_out=True)), axis=1)
    if not held_out.shape[1]:
        return False
    with execution.progress_bar("Training", None, "epoch") as bar:
        while active := {stream: one for stream, one in enumerate(learners) if not one.stopped}:
            for examples in sample.examples(_EPOCH_EXAMPLES, rng, held_out=False):
                for stream, learner in active.items():
                    learner.learn(examples[stream])
            for stream, learner in active.items():
                learner.end_epoch(held_out[stream])
            bar.set_postfix_str(
                ", ".join(
                    f"{name} loss {one.least:.4g}"
                    for name, one in zip(LABELS["stream"], learners, strict=True)
                ),
                refresh=False,
            )
            bar.update()
    return True


def trimmed_loss(errors: Any, coverage: float) -> Any:
    """The mean of the h = floor(coverage n) smallest squares in a tensor of n errors."""
    import torch

    squares, h = errors.square(), max(int(coverage * len(errors)), 1)
    kept = np.zeros(len(errors), np.float32)
    kept[np.argpartition(squares.detach().numpy(), h - 1)[:h]] = 1 / h  # much quicker than torch.topk
    return squares @ torch.from_numpy(kept)


class _Learner:
    """One stream's network, with its optimiser, its loss curve and the best weights so far."""

    def __init__(self, start: dict[str, np.ndarray], coverage: float) -> None:
        import torch

        self.weights = {
            name: torch.tensor(one, dtype=torch.float32, device="cpu", requires_grad=True)
            for name, one in start.items()
        }
        self.optimizer = torch.optim.Adam(self.weights.values(), _LEARNING_RATE, fused=True)
        self.coverage, self.best, self.least, self.stalls = coverage, start, np.inf, 0
        self.curve: list[tuple[float, float]] = []
        self.batch_losses: list[float] = []

    @property
    def stopped(self) -> bool:
        return self.stalls >= _STALLS or len(self.curve) >= _MAX_EPOCHS

    def errors(self, examples: np.ndarray) -> Any:
        import torch

        rows = torch.from_numpy(examples)
        return rows[:, -1] - forecast(self.weights, rows[:, :-1])

    def learn(self, examples: np.ndarray) -> None:
        if not len(examples):
            return
        for batch in np.array_split(examples, -(-len(examples) // _BATCH)):
            loss = trimmed_loss(self.errors(batch), self.coverage)
            self.batch_losses.append(loss.item())
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()

    def end_epoch(self, held_out: np.ndarray) -> None:
        loss = trimmed_loss(self.errors(held_out).detach(), self.coverage).item()
        self.curve.append((float(np.mean(self.batch_losses or np.nan)), loss))
        self.batch_losses.clear()
        if not loss < (1 - _LEAST_GAIN) * self.least:
            self.stalls += 1
            self.optimizer.param_groups[0]["lr"] /= 2
        if loss < self.least:
            self.least = loss
            self.best = {name: one.detach().numpy().astype(np.float64) for name, one in self.weights.items()}


def forecast(weights: dict[str, Any], inputs: Any) -> Any:
    """w2' max(0, W1 v + b1) + b2 for each row v of a tensor, with one stream's weights as tensors."""
    hidden = weights["hidden_bias"][:, None].addmm(weights["hidden_weight"], inputs.T).relu()
    return weights["output_weight"] @ hidden + weights["output_bias"]
