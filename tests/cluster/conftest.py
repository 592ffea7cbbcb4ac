"""Small data in many chunks, and an S3 server on loopback."""

import os
import uuid

import pytest

import robustdask as rd
from robustdask.store import leases, panel, places
from robustdask.store.balances import write_balances
from tests import s3_servers
from tests.clusters import ACCOUNTS, DAYS, FIT_DAYS, KEY, OPTIONS, SECRET
from tests.gateway import gateway as running_gateway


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


@pytest.fixture
def few(history):
    return history.isel(series=slice(8), day=slice(60))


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
def gateway():
    """The way to the S3 server that ROBUSTDASK_TEST_S3 names.

    There is one for the whole process, since fsspec and Zarr keep file systems that remember their endpoint.
    """
    server = getattr(s3_servers, os.environ.get("ROBUSTDASK_TEST_S3", "moto"))
    with server() as port, running_gateway(port) as running:
        yield running


@pytest.fixture(scope="module")
def s3(gateway, tmp_path_factory):
    """The server's file system. The environment points at it, and at no other credentials."""
    import fsspec

    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    settings = {
        "AWS_ENDPOINT_URL": gateway.url,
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
    for system in (fsspec.get_filesystem_class("s3"), places.buckets().Buckets):
        system.clear_instance_cache()


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    """The URL of an empty bucket."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    name = uuid.uuid4().hex
    s3.call_s3("create_bucket", Bucket=name)
    return f"s3://{name}"
