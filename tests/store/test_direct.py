import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from robustdask.store import arrays, direct
from robustdask.store.schema import Variable

SHAPE = (11, 7, 3)
SLICES = st.builds(slice, *[st.none() | st.integers(-12, 12)] * 2)


@pytest.fixture(scope="module", params=["float64", "int32", "uint8", "str"])
def array(request, tmp_path_factory):
    group = zarr.create_group(tmp_path_factory.mktemp("group"))
    array = arrays.create(group, Variable("x", ("a", "b", "c"), request.param, ""), SHAPE, (4, 3, 3))
    arrays.write(array, Ellipsis, np.arange(np.prod(SHAPE)).reshape(SHAPE).astype(array.dtype))
    return array


@given(selection=st.just(Ellipsis) | SLICES | st.tuples(SLICES, SLICES))
def test_the_short_cut_reads_what_zarr_does(array, selection):
    found = direct.read_region(array, direct.region_of(array, selection))
    np.testing.assert_array_equal(found, array[...][selection].astype(found.dtype), strict=True)


@given(
    texts=st.lists(st.text(max_size=3), max_size=9) | st.lists(st.sampled_from(["é", "07"]), max_size=9),
    spare=st.integers(0, 2),
)
def test_text_of_even_and_uneven_lengths_reads_back(tmp_path_factory, texts, spare):
    group = zarr.create_group(tmp_path_factory.mktemp("text"))
    array = arrays.create(group, Variable("x", ("a",), "str", ""), (len(texts),), (4,))
    arrays.write(array, Ellipsis, np.array(texts, array.dtype))
    count = max(len(texts) - spare, 0)
    assert arrays.read_text(array, count).tolist() == texts[:count]


@given(
    selection=st.just(Ellipsis) | SLICES | st.tuples(SLICES, SLICES) | st.just((slice(4, 11), slice(3, 6)))
)
def test_zarr_reads_what_the_short_cut_writes(tmp_path_factory, selection):
    group = zarr.create_group(tmp_path_factory.mktemp("group"))
    array, expected = (
        arrays.create(group, Variable("x", ("a", "b", "c"), "float64", ""), SHAPE, (4, 3, 3)),
        np.ones(SHAPE),
    )
    assert direct.can_write(array, direct.region_of(array, Ellipsis))
    arrays.write(array, Ellipsis, expected)
    expected[selection] = np.arange(expected.size).reshape(SHAPE)[selection]
    arrays.write(array, selection, expected[selection])
    np.testing.assert_array_equal(array[...], expected)
    assert np.isnan(arrays.reshaped(array, (12, 9, 3))[11:]).all()


def test_other_selections_and_codecs_are_left_to_zarr(array, tmp_path):
    assert direct.region_of(array, 3) is None and direct.region_of(array, slice(0, 9, 2)) is None
    assert direct.region_of(zarr.create_array(tmp_path, shape=(3,), dtype="f8"), Ellipsis) is None
