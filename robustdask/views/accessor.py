"""``.robust`` on xarray objects. Each step is imported when called, so that registering loads no kernel."""

from typing import Any

import xarray as xr


@xr.register_dataset_accessor("robust")
@xr.register_dataarray_accessor("robust")
class RobustAccessor:
    """The steps of robustdask as methods: ``data.robust.lte(...)`` is ``robustdask.lte(data, ...)``.

    Examples
    --------
    >>> import robustdask as rd
    >>> scored = rd.simulate(20, 200).robust.screen().robust.lte(degree=1).robust.har()
    >>> scored["score"].shape
    (20, 200)
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def _step(self, name: str, *arguments: Any, **options: Any) -> Any:
        import robustdask

        return getattr(robustdask, name)(self._data, *arguments, **options)

    def subset(self, **options: Any) -> Any:
        """A random ``sample`` of accounts, or those with the given ``ids``. See ``robustdask.subset``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.simulate(20, 200).robust.subset(sample=5).sizes["series"]
        5
        """
        return self._step("subset", **options)

    def screen(self, rules: Any = None) -> xr.Dataset:
        """Mark the inactive accounts. See ``robustdask.screen``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.simulate(20, 200).robust.screen()["status"].shape
        (20,)
        """
        return self._step("screen", rules)

    def lte(self, **options: Any) -> xr.Dataset:
        """Fit each account's trend and cycles. See ``robustdask.lte``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.simulate(20, 200).robust.lte()["residual"].shape
        (20, 200)
        """
        return self._step("lte", **options)

    def har(self, **options: Any) -> xr.Dataset:
        """Score residuals with RobHAR. See ``robustdask.har``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.lte(rd.simulate(20, 200)).robust.har()["score"].shape
        (20, 200)
        """
        return self._step("har", **options)

    def train_nhar(self, **options: Any) -> xr.Dataset:
        """Train RobNHAR's networks. See ``robustdask.train_nhar``.

        Examples
        --------
        >>> import robustdask as rd
        >>> "hidden_weight" in rd.simulate(5, 120, model="paper").robust.train_nhar()
        True
        """
        return self._step("train_nhar", **options)

    def nhar(self, model: Any = None) -> xr.Dataset:
        """Score residuals with RobNHAR. See ``robustdask.nhar``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.lte(rd.simulate(5, 120, model="paper")).robust.nhar()["score"].shape
        (5, 120)
        """
        return self._step("nhar", model)

    def scatter(self, **options: Any) -> xr.Dataset:
        """Estimate the robust covariance of residuals. See ``robustdask.scatter``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.lte(rd.simulate(20, 200)).robust.scatter()["covariance"].shape
        (20, 20)
        """
        return self._step("scatter", **options)

    def features(self) -> xr.Dataset:
        """Describe each fitted account by the features for clustering. See ``robustdask.features``.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.lte(rd.simulate(20, 200)).robust.features()["features"].shape
        (20, 69)
        """
        return self._step("features")

    def detect(self, method: str = "har", **options: Any) -> Any:
        """Go from balances to a run with its events. See ``robustdask.detect``.

        Examples
        --------
        >>> import robustdask as rd
        >>> len(rd.simulate(20, 200).robust.detect(top=3).events)
        3
        """
        return self._step("detect", method, **options)
