"""Checking a request before any work: its options, and whether its size suits the method and the machine."""

import shutil
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from robustdask.errors import InputError
from robustdask.kernels.scatter.axes import KRYLOV_BLOCK, KRYLOV_PASSES
from robustdask.kernels.scatter.estimators import SCALES, Estimator
from robustdask.methods.scatter.tiles import PRODUCT_TASKS
from robustdask.store.places import is_remote

# Up to this many series, all eigenvectors are computed.
EXACT_UP_TO = 5_000
# The most series for each method and option: about an hour of one core at 730 days, or less.
_MOST_SERIES = {"com": 100_000, "ogk": 50_000, "mrcd": 10_000, "feau": 500_000}
_MOST_EXACT, _MOST_QN = 15_000, 10_000
FEWEST_DAYS = 4
# Copies alive at the peak: of the data, and of the matrix in a dense eigendecomposition.
_DATA_COPIES, _MATRIX_COPIES = {"com": 7, "ogk": 7, "mrcd": 14, "feau": 7}, 5
# Python with its libraries and compiled kernels, as measured on a small run.
_LIBRARY_BYTES = 420 * 10**6
# Requests under this fit anywhere, and asking for the machine's memory means importing distributed.
_SMALL_BYTES = 10**9


@dataclass(frozen=True)
class Plan:
    """An estimator, and whether its eigen step streams over the tiles."""

    estimator: Estimator
    streamed: bool

    def memory(self, series: int, days: int) -> int:
        """The estimated peak of the calling process, in bytes."""
        method = self.estimator.method
        cells = _DATA_COPIES[method] * series * days
        if self.streamed:
            cells += series * KRYLOV_BLOCK * (KRYLOV_PASSES + PRODUCT_TASKS)
        elif method != "feau":
            cells += _MATRIX_COPIES * series**2
        return _LIBRARY_BYTES + 8 * cells

    def disk(self, series: int, days: int) -> int:
        """The estimated size of the store at its largest, in bytes."""
        if self.estimator.method == "feau":
            return 8 * 8 * series
        return 8 * (series**2 // 2 + series * days + (0 if self.streamed else series**2))


def make_plan(
    series: int,
    method: str,
    *,
    eigen: str = "auto",
    scale: str | None = None,
    target: Any = None,
    subset_fraction: float | None = None,
) -> Plan:
    """Validate the options of ``scatter``."""
    _require_one_of("method", method, tuple(SCALES))
    _require_one_of("eigen", eigen, ("auto", "exact", "streamed"))
    if method == "feau" and (scale is not None or eigen != "auto"):
        raise InputError('The method "feau" has no scale or eigen step to choose.')
    if scale is not None:
        _require_one_of(f'scale of "{method}"', scale, SCALES[method])
    if method != "mrcd" and (target is not None or subset_fraction is not None):
        raise InputError(f'target and subset_fraction belong to the method "mrcd", not "{method}".')
    if subset_fraction is not None and not (
        isinstance(subset_fraction, Real) and 0.5 <= subset_fraction <= 1
    ):
        raise InputError(f"subset_fraction must be between 0.5 and 1, not {subset_fraction!r}.")
    default = Estimator.default(method)
    estimator = Estimator(
        method,
        scale or default.scale,
        default.target if target is None else _validate_target(target, series),
        float(subset_fraction or default.subset_fraction),
    )
    return Plan(
        estimator, eigen == "streamed" or (eigen == "auto" and method != "feau" and series > EXACT_UP_TO)
    )


def _require_one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f'The {name} must be one of {listed}, not "{value}".')


def _validate_target(target: Any, series: int) -> str | np.ndarray:
    if isinstance(target, str):
        _require_one_of("target", target, ("identity", "equicorrelation"))
        return target
    matrix = np.asarray(target)
    if matrix.shape != (series, series) or matrix.dtype.kind not in "fiu":
        raise InputError(
            f"The target must be a {series} by {series} matrix of numbers, not {matrix.dtype} {matrix.shape}."
        )
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise InputError("The target must be finite and symmetric.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("The target must be positive definite.") from None
    return np.ascontiguousarray(matrix, dtype=float)


def check_size(plan: Plan, series: int, days: int) -> None:
    """Refuse a request that is too large for the method or for this machine's memory."""
    if days < FEWEST_DAYS:
        raise InputError(f"A scatter needs at least {FEWEST_DAYS} days, and the data has {days}.")
    _raise_if_blocked(plan, series, days, _method_limit(plan, series) or _memory_limit(plan, series, days))


def check_room(plan: Plan, series: int, days: int, out: Path | None) -> None:
    """Refuse a request whose tiles have nowhere to go."""
    _raise_if_blocked(plan, series, days, _disk_limit(plan, series, days, out))


def _raise_if_blocked(plan: Plan, series: int, days: int, obstacle: str | None) -> None:
    if obstacle:
        raise InputError(
            f'"{plan.estimator.method}" on {series:,} series and {days:,} days would take about '
            f"{_gigabytes(plan.memory(series, days))} of memory and {_gigabytes(plan.disk(series, days))} "
            f"of disk. {obstacle}"
        )


def _alternatives(series: int, method: str) -> str:
    com = 'the method "com", ' if method in ("ogk", "mrcd") and series <= _MOST_SERIES["com"] else ""
    return f'Use {com}a sample of the accounts, or detect with the method "har", which takes any number.'


def _method_limit(plan: Plan, series: int) -> str | None:
    method, target = plan.estimator.method, plan.estimator.target
    if series > _MOST_SERIES[method]:
        return f"It takes at most {_MOST_SERIES[method]:,} series. {_alternatives(series, method)}"
    if plan.estimator.scale == "qn" and series > _MOST_QN:
        return f'The scale "qn" takes at most {_MOST_QN:,} series. Use "tau".'
    if method != "feau" and not plan.streamed and series > _MOST_EXACT:
        return f'The exact eigen step takes at most {_MOST_EXACT:,} series. Use eigen="streamed".'
    if series > EXACT_UP_TO and not (isinstance(target, str) and target == "identity"):
        return f'Only the target "identity" takes more than {EXACT_UP_TO:,} series.'
    return None


def _memory_limit(plan: Plan, series: int, days: int) -> str | None:
    if plan.memory(series, days) <= _SMALL_BYTES:
        return None
    from distributed.system import MEMORY_LIMIT

    if plan.memory(series, days) <= MEMORY_LIMIT:
        return None
    advice = _alternatives(series, plan.estimator.method)
    return f"This machine has {_gigabytes(MEMORY_LIMIT)} of memory. {advice}"


def _disk_limit(plan: Plan, series: int, days: int, out: Path | None) -> str | None:
    method = plan.estimator.method
    if out is None:
        fits = method == "feau" or series <= EXACT_UP_TO
        return (
            None if fits else f"Above {EXACT_UP_TO:,} series the tiles must go to disk: give a path as out."
        )
    if is_remote(out):
        return None
    # Tiles that an interrupted run left need no more room, and a replaced store gives its room back.
    room = shutil.disk_usage(next(folder for folder in (out, *out.parents) if folder.exists())).free
    room += sum(file.stat().st_size for file in (out / "pairwise").rglob("*"))
    if plan.disk(series, days) <= room:
        return None
    return f"{out} has room for {_gigabytes(room)}. {_alternatives(series, method)}"


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"
