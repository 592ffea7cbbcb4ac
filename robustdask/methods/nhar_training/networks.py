"""Fitting the networks for levels and for differences with torch, on the trimmed squared loss."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from robustdask import execution
from robustdask.errors import RobustDaskError
from robustdask.kernels.nhar import LAGS
from robustdask.methods.nhar_training.examples import Sample
from robustdask.store.models import LOSSES, WEIGHTS
from robustdask.store.schema import LABELS

_HIDDEN_UNITS = 10  # as in the paper
_BATCH, _EPOCH_EXAMPLES, _VALIDATION_EXAMPLES = 2048, 2**18, 2**16
# At 0.01, some seeds move far from the initial weights, and the events found then depend on the seed.
_LEARNING_RATE = 0.003
# The other units' kinks start this far from zero, in account scales.
_BIAS_SPREAD = 0.3
# An epoch that lowers the held-out loss by less than this share is a stall. Each stall halves the learning
# rate, and a network stops after so many of them.
_LEAST_GAIN, _MOST_STALLS, _MAX_EPOCHS = 0.002, 6, 60


def require_torch() -> None:
    """Say how to install torch if it is missing."""
    if find_spec("torch") is None:
        raise RobustDaskError(
            'Training RobNHAR needs torch. Install it with: pip install "robustdask[nhar]". '
            "A model that is already trained needs none: give it with --model (model=)."
        )


def fit_networks(
    sample: Sample, phi: np.ndarray, coverage: float, seed: int
) -> tuple[dict[str, np.ndarray], bool]:
    """The ``WEIGHTS`` and ``LOSSES``, and whether there was anything to learn from.

    Each stream's network starts as the linear forecast with its row of ``phi`` (stream, lag).
    """
    rng = np.random.default_rng(seed)
    with _one_thread():
        learners = [_Learner(_initial_weights(stream_phi, rng), coverage) for stream_phi in phi]
        trained = bool(sample.accounts) and _run_epochs(learners, sample, rng)
    weights = {name: np.stack([learner.best_weights[name] for learner in learners]) for name in WEIGHTS}
    curves = np.full(
        (len(LOSSES), len(learners), max(1, *(len(learner.curve) for learner in learners))), np.nan
    )
    for stream, learner in enumerate(learners):
        curves[:, stream, : len(learner.curve)] = np.reshape(learner.curve, (-1, len(LOSSES))).T
    return weights | dict(zip(LOSSES, curves, strict=True)), trained


def _initial_weights(phi: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A network that forecasts phi' v: two units carry it, as max(0, x) - max(0, -x); the rest are silent.

    The trimmed loss says little about days after a large move, so there the network stays near its start.
    From a random one it forecast no repeat of a move, and then missed most spikes in simulated accounts.
    """
    hidden_weight = rng.normal(0, len(LAGS) ** -0.5, (_HIDDEN_UNITS, len(LAGS)))
    hidden_bias, output_weight = rng.normal(0, _BIAS_SPREAD, _HIDDEN_UNITS), np.zeros(_HIDDEN_UNITS)
    hidden_weight[:2], hidden_bias[:2], output_weight[:2] = (phi, -phi), 0, (1, -1)
    return dict(zip(WEIGHTS, (hidden_weight, hidden_bias, output_weight, np.zeros(())), strict=True))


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
        while active := {stream: learner for stream, learner in enumerate(learners) if not learner.stopped}:
            for examples in sample.examples(_EPOCH_EXAMPLES, rng, held_out=False):
                for stream, learner in active.items():
                    learner.learn(examples[stream])
            for stream, learner in active.items():
                learner.end_epoch(held_out[stream])
            bar.set_postfix_str(
                ", ".join(
                    f"{name} loss {learner.least_loss:.4g}"
                    for name, learner in zip(LABELS["stream"], learners, strict=True)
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
            name: torch.tensor(array, dtype=torch.float32, device="cpu", requires_grad=True)
            for name, array in start.items()
        }
        self.optimizer = torch.optim.Adam(self.weights.values(), _LEARNING_RATE, fused=True)
        self.coverage, self.best_weights, self.least_loss, self.stalls = coverage, start, np.inf, 0
        self.curve: list[tuple[float, float]] = []
        self.batch_losses: list[float] = []

    @property
    def stopped(self) -> bool:
        return self.stalls >= _MOST_STALLS or len(self.curve) >= _MAX_EPOCHS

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
        if not loss < (1 - _LEAST_GAIN) * self.least_loss:
            self.stalls += 1
            self.optimizer.param_groups[0]["lr"] /= 2
        if loss < self.least_loss:
            self.least_loss = loss
            self.best_weights = {
                name: array.detach().numpy().astype(np.float64) for name, array in self.weights.items()
            }


def forecast(weights: dict[str, Any], inputs: Any) -> Any:
    """w2' max(0, W1 v + b1) + b2 for each row v of a tensor, with one stream's weights as tensors."""
    hidden = weights["hidden_bias"][:, None].addmm(weights["hidden_weight"], inputs.T).relu()
    return weights["output_weight"] @ hidden + weights["output_bias"]
