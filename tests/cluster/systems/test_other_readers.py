"""What docs/reference/formats.md says of reading a store with tensorstore."""

import numpy as np
import pytest


@pytest.mark.systems
def test_tensorstore_reads_every_array_but_the_ids(undisturbed, history):
    import tensorstore

    def read(name):
        place = {"driver": "file", "path": f"{undisturbed}/bank/{name}/"}
        return tensorstore.open({"driver": "zarr3", "kvstore": place}).result().read().result()

    np.testing.assert_array_equal(read("balance"), history["balance"])
    np.testing.assert_array_equal(read("origin") > 0, history["balance"].notnull())
    np.testing.assert_array_equal(read("day"), history["day"].values.astype("datetime64[D]").astype(int))
    with pytest.raises(ValueError, match="data_type"):
        read("series")
