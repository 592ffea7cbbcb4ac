import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numcodecs import VLenUTF8
from zarr.storage import MemoryStore

from robustdask.errors import BusyError
from robustdask.store import arrays, direct, ids, locks, text_chunks, zarr_groups
from robustdask.store.schema import Variable
from robustdask.store.strips import Strip, background_writes

SHAPE = (11, 7, 3)
SLICES = st.builds(slice, *[st.none() | st.integers(-12, 12)] * 2)


@pytest.fixture(scope="module", params=["float64", "int32", "uint8", "str"])
def array(request, tmp_path_factory):
    group = zarr.create_group(tmp_path_factory.mktemp("group"))
    array = arrays.create(group, Variable("x", ("a", "b", "c"), request.param, ""), SHAPE, (4, 3, 3))
    arrays.write(array, Ellipsis, np.arange(np.prod(SHAPE)).reshape(SHAPE).astype(array.dtype))
    return array


@pytest.mark.slow
@given(selection=st.just(Ellipsis) | SLICES | st.tuples(SLICES, SLICES))
def test_the_short_cut_reads_what_zarr_does(array, selection):
    found = direct.read_region(direct.files_of(array), direct.region_of(array, selection))
    np.testing.assert_array_equal(found, array[...][selection].astype(found.dtype), strict=True)


@pytest.mark.slow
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


@pytest.mark.slow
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
    assert np.isnan(arrays.with_shape(array, (12, 9, 3))[11:]).all()


def test_other_selections_and_codecs_are_left_to_zarr(array, tmp_path):
    assert direct.region_of(array, 3) is None and direct.region_of(array, slice(0, 9, 2)) is None
    assert direct.files_of(zarr.create_array(tmp_path, shape=(3,), dtype="f8")) is None


TEXTS = st.lists(st.text("a7é\0", max_size=3) | st.just("x" * 256), min_size=1, max_size=9)


@pytest.mark.slow
@given(texts=TEXTS, start=st.integers(0, 8), is_local=st.booleans())
def test_zarr_reads_text_that_was_written_in_two_steps(tmp_path_factory, texts, start, is_local):
    group = zarr.create_group(tmp_path_factory.mktemp("text") if is_local else MemoryStore())
    array, start = (
        arrays.create(group, Variable("x", ("a",), "str", ""), (len(texts),), (4,)),
        min(start, len(texts)),
    )
    arrays.write_text(arrays.with_shape(array, (start,)), pd.Index(texts[:start], "str"))
    arrays.write_text(array, pd.Index(texts, "str"), start)
    assert array[...].tolist() == arrays.read_text(array, len(texts)).tolist() == texts


@given(texts=TEXTS)
def test_a_chunk_of_text_is_the_codecs_own_and_ordinary_ids_need_no_codec(texts):
    chunk = text_chunks.encode(pa.array(texts), 10)
    assert chunk == bytes(VLenUTF8().encode(np.array(texts + [""] * (10 - len(texts)), object)))
    if all(text and "\0" not in text for text in texts):
        assert text_chunks.decode(chunk, len(texts)).to_pylist() == texts


@given(known=st.lists(st.sampled_from("abcdef"), unique=True), given=st.lists(st.sampled_from("abcxy")))
def test_ids_are_found_as_pandas_finds_them(known, given):
    known, given = pd.Index(known, "str"), pd.Index(given, "str")
    assert ids.positions(known, given).tolist() == known.get_indexer(given).tolist()
    assert not len(known) or ids.join_as_bytes(known, "\0").to_pybytes() == "\0".join(known).encode()


@pytest.mark.parametrize("is_local", [True, False])
def test_a_strip_reads_and_writes_what_zarr_does(tmp_path, is_local):
    group, values = zarr.create_group(tmp_path if is_local else MemoryStore()), np.arange(77.0).reshape(7, 11)
    array = arrays.create(group, Variable("x", ("a", "b"), "float64", ""), (7, 5), (4, 3))
    arrays.write(array, Ellipsis, values[:, :5])
    strip, some = Strip(arrays.Chunks(array), slice(4, 7), 5), np.array([2, 0])
    np.testing.assert_array_equal(strip.read(slice(1, 5), some), values[4 + some, 1:5])
    np.testing.assert_array_equal(strip.read(slice(2, 4)), values[4:, 2:4])
    with background_writes() as start:
        strip.write(slice(5, 11), values[4:, 5:], start)
    np.testing.assert_array_equal(arrays.with_shape(array, (7, 11))[4:], values[4:])


def test_no_chunk_of_a_strip_is_written_once_its_lock_has_gone(tmp_path):
    with locks.locked(tmp_path / "store"):
        group = zarr_groups.create_group(tmp_path / "store")
        array = arrays.create(group, Variable("x", ("a", "b"), "float64", ""), (4, 60), (4, 3))
    with pytest.raises(BusyError), background_writes() as start:
        Strip(arrays.Chunks(array), slice(0, 4), 0).write(slice(0, 60), np.ones((4, 60)), start)
    assert array.nchunks_initialized == 0
