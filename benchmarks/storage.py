"""Our locks, requests, commits and chunk codec against the libraries that could replace them.

python -m benchmarks.storage [locks|objects|commits|codec]...

It needs the extras ``benchmarks``, ``cluster`` and ``systems``. The S3 server is SeaweedFS, on loopback.
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import filelock
import numpy as np
import xarray as xr
import zarr

import robustdask as rd
from benchmarks.measure import DAYS, best_time, print_table, scratch
from robustdask import execution
from robustdask.store import arrays, disk, folder, locks, zarr_groups
from robustdask.store.balances import BalanceStore

ACCOUNTS = 4096


def against_ours(title, seconds, unit=1e3):
    """Print each entry's time, and its ratio to the first's."""
    ours = next(iter(seconds.values()))
    print_table(
        [title, "Time", "To ours"],
        [[name, f"{unit * one:.2f}", f"{one / ours:.2f}"] for name, one in seconds.items()],
    )


def fences(place, count=200):
    """What a task does around the write of each chunk: take a shared lock, and read the writer's token."""
    (place / "token").write_text("token")

    def with_library(kind):
        lock = kind(place / kind.__name__, is_singleton=False)  # A task's thread needs its own.
        with lock.read_lock():
            (place / "token").read_text()
        lock.close()

    with locks.locked(place / "run"):
        checks = {"Ours": locks.fences_of(place / "run")[0].stands}
        checks |= {
            kind.__name__: partial(with_library, kind)
            for kind in (filelock.ReadWriteLock, filelock.SoftReadWriteLock)
        }
        seconds = {
            name: best_time(lambda check=check: [check() for _ in range(count)]) / count
            for name, check in checks.items()
        }
    against_ours("Fencing one write, ms", seconds)


def objects(place, count=120, size=2**19):
    """Objects of the size of a chunk of balances, from 4 threads."""
    from obstore.store import S3Store

    from robustdask.store.buckets import Buckets
    from tests.clusters import KEY, SECRET
    from tests.s3_servers import seaweedfs

    content, rows = os.urandom(size), []
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    with seaweedfs() as port, ThreadPoolExecutor(4) as pool:
        url = f"http://127.0.0.1:{port}"
        ours = Buckets(endpoint_url=url, key=KEY, secret=SECRET)
        ours.call_s3("create_bucket", Bucket="bank")
        keys = {"access_key_id": KEY, "secret_access_key": SECRET, "region": "us-east-1"}
        theirs = S3Store("bank", endpoint=url, client_options={"allow_http": True}, **keys)
        requests = {
            "s3fs, write": lambda name: ours.pipe_file(f"bank/{name}", content),
            "obstore, write": lambda name: theirs.put(str(name), content),
            "s3fs, read": lambda name: ours.cat_file(f"bank/{name}"),
            "obstore, read": lambda name: theirs.get(str(name)).bytes(),
        }
        for name, request in requests.items():
            request(0)
            began = time.process_time()
            seconds = best_time(lambda request=request: list(pool.map(request, range(count))), repeats=3)
            rows.append(
                [
                    name,
                    f"{1e3 * seconds / count:.2f}",
                    f"{1e3 * (time.process_time() - began) / (3 * count):.2f}",
                ]
            )
    print_table([f"An object of {size // 1024} kB", "ms", "The client's processor, ms"], rows)


def commits(place, days=20):
    """A day's change to the last chunks of 8 blocks, committed. Icechunk syncs nothing, and we do."""
    import icechunk

    rd.ingest(rd.simulate(8 * ACCOUNTS, 64), place / "ours")
    store = BalanceStore.open(place / "ours")
    values = arrays.read(store.array("balance"))
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(place / "theirs")))
    session, like = repository.writable_session("main"), store.array("balance")
    zarr.group(session.store).create_array(
        "balance",
        data=values,
        chunks=like.chunks,
        compressors=like.compressors,
        dimension_names=("series", "day"),
    )
    session.commit("Ingest")

    def ours():
        with folder.locked(store.path):
            arrays.write(zarr_groups.open_group(store.path, "r+", durable=True)["balance"], ..., values)
            store.commit()

    def theirs():
        session = repository.writable_session("main")
        zarr.open_group(session.store)["balance"][...] = values
        session.commit("Update")

    rows = []
    for name, commit, path in (("Ours", ours, place / "ours"), ("Icechunk", theirs, place / "theirs")):
        seconds, opens = best_time(commit, days), False
        with suppress(Exception):
            opens = "balance" in xr.open_zarr(path, consolidated=False)
        size = sum((path / file).stat().st_size for file in disk.files_under(path))
        rows.append([name, f"{1e3 * seconds:.0f}", f"{size / 1e6:.0f}", "Yes" if opens else "No"])
    print_table(["Commit", "ms", f"MB after {days}", "xarray.open_zarr(path)"], rows)


def codec(place):
    """One block's balances and one small array of a fit, in the processor time of all threads."""
    import tensorstore

    rd.detect(rd.ingest(rd.simulate(ACCOUNTS, DAYS), place / "bank"), out=place / "run")
    for path in (place / "bank/balance", *place.glob("run/fit-*/coef")):
        plain = zarr.open_array(path, mode="r")
        with zarr.config.set({"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}):
            rust = zarr.open_array(path, mode="r")
        theirs = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{path}/"}).result()
        readers = {
            "Ours": partial(arrays.read, plain),
            "Zarr": partial(plain.__getitem__, ...),
            "zarrs": partial(rust.__getitem__, ...),
            "tensorstore": lambda theirs=theirs: theirs.read().result(),
        }
        seconds = {}
        for name, read in readers.items():
            np.testing.assert_array_equal(read(), plain[...])
            began = time.process_time()
            best_time(read, 30)
            seconds[name] = (time.process_time() - began) / 30
        against_ours(f"Reading a block's {path.name}, ms", seconds)


def main():
    parts = {"locks": fences, "objects": objects, "commits": commits, "codec": codec}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    for part in parser.parse_args().parts or parts:
        with scratch() as place, execution.using(progress=False):
            parts[part](place)


if __name__ == "__main__":
    main()
