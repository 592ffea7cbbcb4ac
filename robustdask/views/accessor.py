"""``.robust`` on xarray objects. Each step is imported when called, so that registering loads no kernel."""

from typing import Any

import xarray as xr


@xr.register_dataset_accessor("robust")
@xr.register_dataarray_accessor("robust")
class RobustAccessor:
    """The steps of robustdask as methods: ``data.robust.lte(...)`` is ``robustdask.lte(data, ...)``.

    Every Dataset and DataArray has this accessor once robustdask is imported. Each method takes the other
    arguments of the function of the same name, and returns and raises what that function does.

    Examples
    --------
    >>> import robustdask as rd
    >>> scored = rd.simulate(20, 200).robust.screen().robust.lte(degree=1).robust.har()
    >>> scored["score"].shape
    (20, 200)
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def _call(self, name: str, *arguments: Any, **options: Any) -> Any:
        import robustdask

        return getattr(robustdask, name)(self._data, *arguments, **options)

    def subset(self, **options: Any) -> Any:
        """Select a random ``sample`` of accounts, or those with some ``ids``. See ``robustdask.subset``."""
        return self._call("subset", **options)

    def screen(self, rules: Any = None) -> xr.Dataset:
        """Mark the inactive accounts in ``status``. See ``robustdask.screen``."""
        return self._call("screen", rules)

    def lte(self, **options: Any) -> xr.Dataset:
        """Fit each account's trend and cycles. See ``robustdask.lte``."""
        return self._call("lte", **options)

    def har(self, **options: Any) -> xr.Dataset:
        """Score residuals with RobHAR. See ``robustdask.har``."""
        return self._call("har", **options)

    def train_nhar(self, **options: Any) -> xr.Dataset:
        """Train RobNHAR's networks. See ``robustdask.train_nhar``."""
        return self._call("train_nhar", **options)

    def nhar(self, model: Any = None) -> xr.Dataset:
        """Score residuals with RobNHAR. See ``robustdask.nhar``."""
        return self._call("nhar", model)

    def scatter(self, **options: Any) -> xr.Dataset:
        """Estimate the robust covariance of residuals. See ``robustdask.scatter``."""
        return self._call("scatter", **options)

    def features(self) -> xr.Dataset:
        """Describe each fitted account by the features for clustering. See ``robustdask.features``."""
        return self._call("features")

    def detect(self, method: str = "har", **options: Any) -> Any:
        """Go from balances to a run with its events. See ``robustdask.detect``."""
        return self._call("detect", method, **options)
