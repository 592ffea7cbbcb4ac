"""A stand-in for Kubernetes, for the Dask operator's own functions to act on.

Its objects are dictionaries in this process, so no API server is ever named. A pod is a process on loopback
that gets only what its manifest and the image give it.
"""

import asyncio
import logging
import os
import re
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import platformdirs
import pytest
import yaml

from tests import clusters
from tests.clusters import RECIPES

NAMESPACE = "bank"
_TLS = "/etc/robustdask/tls"


def manifest(name):
    return yaml.safe_load((RECIPES / "kubernetes" / name).read_text())


def pod_of(job):
    spec = job["spec"]
    return spec.get("jobTemplate", {"spec": spec})["spec"]["template"]["spec"]


class Kubernetes:
    def __init__(self, folder, secrets, stack):
        self.folder, self.secrets, self._stack = folder, secrets, stack
        self.objects, self.pods = {}, {}
        self.ports = dict(zip((8786, 8787), clusters.free_ports(2), strict=True))
        self.address = f"tls://127.0.0.1:{self.ports[8786]}"
        self.tls = clusters.make_certificates(folder / "tls")
        self.config = (RECIPES / "dask.yaml").read_text().replace(_TLS, str(self.tls))

    def start(self, name, pod, bucket="s3://balances", **streams):
        """Run a pod's container. Its addresses become loopback's, and the recipe's bucket ``bucket``."""
        [container], home = pod["containers"], self.folder / name
        home.mkdir(exist_ok=True)
        mounted = any(one["mountPath"] == _TLS for one in container.get("volumeMounts", ()))
        (home / "dask.yaml").write_text(self.config if mounted else (RECIPES / "dask.yaml").read_text())
        env = {
            "PATH": clusters.child_environment()["PATH"],
            "PYTHONPATH": str(RECIPES.parent),
            "HOME": str(home),
            "DASK_CONFIG": str(home / "dask.yaml"),
            "DASK_TEMPORARY_DIRECTORY": str(home),
            "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("robustdask"),
            # With or without credentials, no process may look for S3 or for them anywhere else.
            "AWS_ENDPOINT_URL": os.environ["AWS_ENDPOINT_URL"],
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        for source in (one["secretRef"] for one in container.get("envFrom", ())):
            env |= (
                self.secrets.get(source["name"], {})
                if source.get("optional")
                else self.secrets[source["name"]]
            )
        env |= {one["name"]: self._on_loopback(one["value"]) for one in container.get("env", ())}
        words = [self._on_loopback(word) for word in (*container.get("command", ()), *container["args"])]
        words = [re.sub(r"\$\((\w+)\)", lambda found: env.get(found[1], found[0]), word) for word in words]
        words = [word.replace("s3://balances", bucket) for word in words]
        words += ["--host", "127.0.0.1"] * (words[0] == "dask")
        log = self._stack.enter_context((home / "log").open("w"))
        options = {"env": env, "cwd": home, "stdout": log, "stderr": log} | streams
        self.pods[name] = self._stack.enter_context(clusters.running_process(words, **options))
        return self.pods[name]

    def run(self, job, bucket):
        """Run a job's pod once. Returns its exit code, its output and its log."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = self.start(job["metadata"]["name"], pod_of(job), bucket, **pipes)
        output, log = process.communicate(timeout=200)
        return process.returncode, output, log

    def _on_loopback(self, text):
        text = re.sub(r"(^|robustdask-scheduler):(878[67])$", r"127.0.0.1:\2", text)
        return re.sub(r"\b878[67]$", lambda found: str(self.ports[int(found[0])]), text)

    def apply(self, cluster):
        """Have the operator create a ``DaskCluster``."""
        self.objects["DaskCluster", cluster["metadata"]["name"]] = cluster
        arguments = _event(cluster) | {"patch": SimpleNamespace(status={})}
        asyncio.run(self.operator.daskcluster_create_components(**arguments))
        self.scale(cluster["spec"]["worker"]["replicas"])

    def scale(self, replicas):
        """Have the operator react to a change of ``replicas``."""
        [group] = (body for (kind, _), body in self.objects.items() if kind == "DaskWorkerGroup")
        asyncio.run(self.operator.daskworkergroup_replica_update(**_event(group), new=replicas))

    @property
    def workers(self):
        return {
            name: self.pods[name]
            for kind, name in self.objects
            if kind == "Deployment" and "-worker-" in name
        }

    @property
    def operator(self):
        from dask_kubernetes.operator.controller import controller

        return controller


def _event(body):
    logger, metadata = logging.getLogger("operator"), body["metadata"]
    return {
        "name": metadata["name"],
        "namespace": NAMESPACE,
        "meta": _meta(body),
        "spec": body["spec"],
        "body": body,
        "logger": logger,
    }


def _meta(body):
    return SimpleNamespace(**{"labels": {}, "annotations": {}} | body["metadata"])


def _kind(kubernetes, kind):
    """A class with as much of kr8s' objects as the operator uses."""

    class Object:
        def __init__(self, body, namespace):
            self.body = kubernetes.objects[kind, body] if isinstance(body, str) else body
            self.name, self.labels = self.body["metadata"]["name"], _meta(self.body).labels

        def __await__(self):
            return asyncio.sleep(0, self).__await__()

        async def exists(self):
            return (kind, self.name) in kubernetes.objects

        async def create(self):
            kubernetes.objects[kind, self.name] = self.body
            if kind == "Deployment":
                kubernetes.start(self.name, self.body["spec"]["template"]["spec"])

        async def delete(self):
            del kubernetes.objects[kind, self.name]
            if kubernetes.pods[self.name].poll() is None:
                kubernetes.pods[self.name].terminate()

        async def cluster(self):
            return Object(kubernetes.objects["DaskCluster", self.body["spec"]["cluster"]], NAMESPACE)

        @staticmethod
        async def get(name, namespace):
            """A Service, whose ports lead to the container's ports that they name."""
            pod = kubernetes.objects["Deployment", name]["spec"]["template"]
            service = kubernetes.objects[kind, name]["spec"]
            assert service["selector"].items() <= pod["metadata"]["labels"].items()
            targets = {one["name"]: one["containerPort"] for one in pod["spec"]["containers"][0]["ports"]}
            ports = [
                SimpleNamespace(name=one["name"], port=kubernetes.ports[targets[one["targetPort"]]])
                for one in service["ports"]
            ]
            return SimpleNamespace(
                metadata=SimpleNamespace(name=name, namespace=namespace), spec=SimpleNamespace(ports=ports)
            )

    return Object


@contextmanager
def stand_in(folder, secrets):
    """A ``Kubernetes``, with the operator's modules cut off from any real one."""
    resolve = socket.getaddrinfo

    def only_loopback(host, *arguments, **options):
        assert host in ("127.0.0.1", f"robustdask-scheduler.{NAMESPACE}"), host
        return resolve("127.0.0.1", *arguments, **options)

    def no_api(*_, **__):
        pytest.fail("the operator asked for an API server")

    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.setenv("KUBECONFIG", str(folder / "none"))
        patch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
        patch.setattr("dask.config.PATH", str(folder))  # Importing the operator writes its defaults there.
        patch.setattr(socket, "getaddrinfo", only_loopback)
        patch.setattr("kr8s.asyncio.Api.__init__", no_api)
        kubernetes = Kubernetes(folder, secrets, stack)

        async def listed(kind, namespace, label_selector):
            for (_, name), body in list(kubernetes.objects.items()):
                if (
                    body["kind"] == "Deployment"
                    and label_selector.items() <= body["metadata"]["labels"].items()
                ):
                    yield SimpleNamespace(name=name)

        for kind in ("Deployment", "Service", "DaskWorkerGroup"):
            patch.setattr(kubernetes.operator, kind, _kind(kubernetes, kind))
        patch.setattr("dask_kubernetes.operator.networking.Service", _kind(kubernetes, "Service"))
        patch.setattr("kr8s.asyncio.get", listed)
        patch.setattr("kopf.adopt", lambda *_, **__: None)
        yield kubernetes
