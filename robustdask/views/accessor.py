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
        """Select a random sample of accounts, or those with some ids.

        Parameters
        ----------
        **options
            ``sample``, ``ids`` and ``seed``, as in ``robustdask.subset``.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            Those accounts.
        """
        return self._call("subset", **options)

    def screen(self, rules: Any = None) -> xr.Dataset:
        """Mark the inactive accounts.

        Parameters
        ----------
        rules
            A ``Screening``, as in ``robustdask.screen``.

        Returns
        -------
        xarray.Dataset
            The balances with each account's ``status``.
        """
        return self._call("screen", rules)

    def lte(self, **options: Any) -> xr.Dataset:
        """Fit each account's trend and cycles.

        Parameters
        ----------
        **options
            The trend, its cycles and the search, as in ``robustdask.lte``.

        Returns
        -------
        xarray.Dataset
            The coefficients and the residuals.
        """
        return self._call("lte", **options)

    def har(self, **options: Any) -> xr.Dataset:
        """Score residuals with RobHAR.

        Parameters
        ----------
        **options
            The lags and the search, as in ``robustdask.har``.

        Returns
        -------
        xarray.Dataset
            The coefficients and the scores.
        """
        return self._call("har", **options)

    def train_nhar(self, **options: Any) -> xr.Dataset:
        """Train RobNHAR's networks.

        Parameters
        ----------
        **options
            The sample and the training, as in ``robustdask.train_nhar``.

        Returns
        -------
        xarray.Dataset
            The trained model.
        """
        return self._call("train_nhar", **options)

    def nhar(self, model: Any = None) -> xr.Dataset:
        """Score residuals with RobNHAR.

        Parameters
        ----------
        model
            A trained model or its path, as in ``robustdask.nhar``.

        Returns
        -------
        xarray.Dataset
            The scores.
        """
        return self._call("nhar", model)

    def scatter(self, **options: Any) -> xr.Dataset:
        """Estimate the robust covariance of residuals.

        Parameters
        ----------
        **options
            The method and its options, as in ``robustdask.scatter``.

        Returns
        -------
        xarray.Dataset
            The estimate.
        """
        return self._call("scatter", **options)

    def features(self) -> xr.Dataset:
        """Describe each fitted account by the features for clustering, as ``robustdask.features`` does.

        Returns
        -------
        xarray.Dataset
            The features of each account.
        """
        return self._call("features")

    def detect(self, method: str = "har", **options: Any) -> Any:
        """Go from balances to a run with its events.

        Parameters
        ----------
        method, **options
            The method and the other arguments, as in ``robustdask.detect``.

        Returns
        -------
        Run
            The fit with its events.
        """
        return self._call("detect", method, **options)
