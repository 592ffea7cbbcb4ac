"""COM, OGK, MRCD and FEAU: score each day by its squared deviation from a jointly estimated centre."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import xarray as xr

from robustdask.errors import InputError, OutputExistsError
from robustdask.kernels import scores
from robustdask.methods.detectors.base import Accounts, Arrays, Detector, Preparation, Presentation
from robustdask.methods.scatter import request_checks as planning
from robustdask.methods.scatter.estimate import fit_panel, load_values
from robustdask.store import staging
from robustdask.store.panel import as_panel
from robustdask.store.scatter import DISTANCE_RUN
from robustdask.store.schema import LABELS, MOMENTS, declare


def differences(values: np.ndarray) -> np.ndarray:
    """Each day's change from the last known day; NaN on unknown days and on the first known one."""
    if not np.isnan(values).any():
        return np.diff(values, axis=1, prepend=np.nan)
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    result = np.full(values.shape, np.nan)
    result[:, 1:] = values[:, 1:] - np.take_along_axis(values, last_known[:, :-1], axis=1)
    return result


@dataclass(frozen=True)
class _DistanceDetector(Detector):
    """What the four distance methods share. The score is equation (11) of the paper.

    With ``raw``, the balances themselves are scored, and not their residuals. The subclasses' other fields
    are options of ``robustdask.scatter``. There is no ``stepping``, because a new day's distance needs the
    scatter, which a run does not keep.
    """

    variables: ClassVar = declare(MOMENTS)
    presentation: ClassVar = Presentation(
        "how many standard deviations the day's squared deviation is above the account's mean",
        "score (std. deviations)",
    )

    raw: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.raw, bool):
            raise InputError(f"raw must be True or False, not {self.raw!r}.")
        if not isinstance(getattr(self, "target", ""), str):
            raise InputError(
                'A run takes the target "identity" or "equicorrelation"; scatter takes a matrix.'
            )
        self._plan(0)

    def _plan(self, n_series: int) -> planning.Plan:
        options = {name: value for name, value in asdict(self).items() if name != "raw"}
        return planning.make_plan(n_series, self.name, **options)

    @property
    def min_days(self) -> int:
        return planning.FEWEST_DAYS + 1

    def check_size(self, n_series: int, n_days: int) -> None:
        planning.check_size(self._plan(n_series), n_series, n_days)

    def prepare(self, preparation: Preparation) -> xr.Dataset:
        fit, scratch = preparation.data, preparation.scratch
        panel = as_panel(fit["balance"].where(fit["residual"].notnull()) if self.raw else fit["residual"])
        panel = panel.copy(deep=False, data=load_values(panel))
        analysed = panel.notnull().any("day").values
        center = np.full((len(panel), len(LABELS["stream"])), np.nan)
        distance = np.full((len(LABELS["stream"]), panel.sizes["day"]), np.nan)
        attrs = {}
        if analysed.any():
            panel = panel[analysed]
            for stream, result in enumerate(self._estimate_streams(panel, scratch)):
                center[analysed, stream], distance[stream] = result["center"], result["distance"]
                if "eigen" in result.attrs:
                    attrs["eigen"] = result.attrs["eigen"]
        values = {"center": center, "distance": distance[0], "distance_diff": distance[1]}
        variables = {
            name: (variable.dims, values[name], variable.attrs) for name, variable in DISTANCE_RUN.items()
        }
        return xr.Dataset(variables, attrs=attrs)

    def _estimate_streams(self, levels: xr.DataArray, scratch: Path | None) -> list[xr.Dataset]:
        paths = [None if scratch is None else scratch / f"{stream}.zarr" for stream in LABELS["stream"]]
        results = [
            self._estimate(levels, paths[0]),
            self._estimate(levels.copy(deep=False, data=differences(levels.values)), paths[1]),
        ]
        # Until here the tiles let a job that was killed resume. A finished run keeps only what is small.
        for path in filter(None, paths):
            staging.remove(path, "scatter")
        return results

    def _estimate(self, panel: xr.DataArray, path: Path | None) -> xr.Dataset:
        plan = self._plan(len(panel))
        planning.check_room(plan, len(panel), panel.sizes["day"], path)
        try:
            result = fit_panel(panel, plan, path, overwrite=False)
        except OutputExistsError:  # The run was begun on a processor that rounds its residuals differently.
            result = fit_panel(panel, plan, path, overwrite=True)
        return result[["center", "distance"]].compute()

    def fit(self, accounts: Accounts) -> tuple[Arrays, np.ndarray]:
        deviations = self._deviations(accounts)
        moments = scores.squared_moments(deviations, accounts.residual)
        return {"moments": moments}, scores.standardize(deviations, moments)

    def score(self, accounts: Accounts) -> np.ndarray:
        return scores.standardize(self._deviations(accounts), accounts.state["moments"])

    def _deviations(self, accounts: Accounts) -> np.ndarray:
        # The paper divides their squares by the scatter's diagonal, which the z-score would cancel.
        values = accounts.balance if self.raw else accounts.residual
        return np.stack([values, differences(values)], axis=1) - accounts.state["center"][:, :, None]


@dataclass(frozen=True)
class Com(_DistanceDetector):
    """The comedian estimator."""

    name: ClassVar = "com"

    eigen: str = "auto"
    scale: str = "mad"


@dataclass(frozen=True)
class Ogk(_DistanceDetector):
    """The orthogonalised Gnanadesikan-Kettenring estimator."""

    name: ClassVar = "ogk"

    eigen: str = "auto"
    scale: str = "tau"


@dataclass(frozen=True)
class Mrcd(_DistanceDetector):
    """The minimum regularised covariance determinant."""

    name: ClassVar = "mrcd"

    eigen: str = "auto"
    scale: str = "tau"
    target: str = "identity"
    subset_fraction: float = 0.75


@dataclass(frozen=True)
class Feau(_DistanceDetector):
    """The paper's non-robust benchmark, which it defines on the balances themselves."""

    name: ClassVar = "feau"

    raw: bool = True
