"""The steps of the paper on xarray objects, mapping kernels over chunks."""
