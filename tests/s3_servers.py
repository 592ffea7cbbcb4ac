"""S3 servers on loopback: moto, which starts at once, and SeaweedFS, which checks every signature."""

import json
import logging
import shutil
import subprocess
import tempfile
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests import clusters
from tests.clusters import KEY, SECRET


@contextmanager
def moto():
    """Yield the port of a server in this process.

    moto's own server would search its hundreds of services for each request, so S3's part is served alone.
    """
    from moto.moto_server.werkzeug_app import MotoRequestHandler, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(
        "127.0.0.1", 0, create_backend_app("s3"), threaded=True, request_handler=MotoRequestHandler
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield server.server_port
    finally:
        server.shutdown()


@contextmanager
def seaweedfs():
    """Yield the port of a server that admits only ``KEY``."""
    program = shutil.which("weed", path=clusters.child_environment()["PATH"])
    if program is None:
        pytest.fail('SeaweedFS is not installed. "make test-systems" installs it.')
    services = ("master", "volume", "filer", "s3")
    names = [f"{service}.port{kind}" for service in services for kind in ("", ".grpc")]
    ports = dict(zip(names, clusters.free_ports(len(names)), strict=True))
    identity = {
        "name": "bank",
        "credentials": [{"accessKey": KEY, "secretKey": SECRET}],
        "actions": ["Admin"],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        options = ports | {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",  # By default it reports to its makers.
            "master.peers": "none",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 2000,  # Each bucket takes volumes of its own.
            "filer.localSocket": folder / "filer.sock",
            "s3": "true",
            "s3.config": folder / "s3.json",
            "s3.localSocket": folder / "s3.sock",
            "s3.autoCreateBucket": "false",
            "s3.port.iceberg": 0,
            "s3.port.lance": 0,
        }
        command = [program, "server", *(f"-{option}={value}" for option, value in options.items())]
        with (
            (folder / "log").open("w") as log,
            clusters.running_process(
                command, cwd=folder, env={"HOME": name}, stdout=log, stderr=subprocess.STDOUT
            ) as server,
        ):
            clusters.wait_for(lambda: server.poll() is not None or _refuses_strangers(ports["s3.port"]))
            assert server.poll() is None, (folder / "log").read_text()
            assert clusters.listening_hosts(server) == {"127.0.0.1"}
            yield ports["s3.port"]


def _refuses_strangers(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(f"http://127.0.0.1:{port}/bucket/key", timeout=5).close()
    except OSError as error:
        return isinstance(error, urllib.error.HTTPError) and error.code == 403
    return False
