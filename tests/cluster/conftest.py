"""Small data in many chunks, and an S3 server on loopback."""

import logging
import os
import uuid

import pytest

import robustdask as rd
from robustdask.store import leases, panel
from robustdask.store.balances import write_balances
from tests.clusters import ACCOUNTS, DAYS, FIT_DAYS, KEY, OPTIONS, SECRET


@pytest.fixture(scope="module", autouse=True)
def _small_chunks_and_short_leases():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel, "_MOST_SERIES", 64)
        patch.setattr(leases, "TERM_SECONDS", 2.0)
        yield


@pytest.fixture(scope="module")
def balances():
    return rd.simulate(ACCOUNTS, DAYS, contamination=0.5)[["balance"]].compute()


@pytest.fixture(scope="module")
def history(balances):
    return balances.isel(day=slice(FIT_DAYS))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, history):
    """A folder with the store ``bank`` and its ``run``, made on local threads. Tests only read it."""
    folder = tmp_path_factory.mktemp("undisturbed")
    rd.detect(write_balances(history, folder / "bank"), out=folder / "run", **OPTIONS)
    return folder


@pytest.fixture(scope="module")
def expected(undisturbed):
    events = rd.open_run(undisturbed / "run").events
    assert events["series"].nunique() > ACCOUNTS // 4
    return events


@pytest.fixture(scope="session")
def _s3_server():
    """One for the whole process, since fsspec and Zarr keep file systems that remember their endpoint."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def s3(_s3_server, tmp_path_factory):
    """The file system of a moto server. The environment points at it, and at no other credentials."""
    import fsspec

    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    settings = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*_s3_server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nowhere,
        "AWS_SHARED_CREDENTIALS_FILE": nowhere,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"key": KEY, "secret": SECRET})
        yield fsspec.filesystem("s3", use_listings_cache=False)
    fsspec.get_filesystem_class("s3").clear_instance_cache()


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    """The URL of an empty bucket."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    name = uuid.uuid4().hex
    s3.call_s3("create_bucket", Bucket=name)
    return f"s3://{name}"
