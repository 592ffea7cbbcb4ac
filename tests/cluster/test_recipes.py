"""The recipes for SLURM, Kubernetes and the daily update, as far as one machine can run them."""

import importlib.metadata
import json
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
from functools import cache

import click
import jsonschema
import pandas as pd
import psutil
import pytest
import yaml

import robustdask as rd
from robustdask import execution
from robustdask.cli import main
from tests import clusters
from tests.clusters import FIT_DAYS, RECIPES
from tests.pods import manifest, pod_of


@pytest.mark.posix
def test_slurm_gets_as_many_jobs_as_were_asked_for(tmp_path, monkeypatch):
    """The jobs are recorded and never start. tests/cluster/systems runs them on a real SLURM."""
    scripts = {
        "sbatch": 'cp "$1" job-$$.sh; echo "Submitted batch job $$"',
        "scancel": 'touch "cancelled-$1"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o700)
    recipe, hosts = runpy.run_path(str(RECIPES / "slurm/run.py"))["run"], []

    def command(*_, **__):
        clusters.wait_for(lambda: len(list(tmp_path.glob("job-*.sh"))) >= 10, 20)
        hosts.append(clusters.listening_hosts(psutil.Process()))
        assert sys.argv == ["robustdask", "info", "run"] and execution.active_client() is not None
        with pytest.raises(KeyboardInterrupt):  # which the command turns into the exit code 130
            signal.raise_signal(signal.SIGINT)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", clusters.child_environment(tmp_path)["PATH"])
    monkeypatch.setattr(runpy, "run_module", command)
    monkeypatch.setattr(sys, "argv", ["run.py"])
    options = ["--interface", clusters.loopback_interface(), "--jobs", "10", "--queue", "night"]
    recipe([*options, "--", "info", "run"], standalone_mode=False)
    jobs = [file.read_text() for file in tmp_path.glob("job-*.sh")]
    assert len(jobs) == len(list(tmp_path.glob("cancelled-*"))) == 10 and hosts == [{"127.0.0.1"}]
    for part in (
        "#SBATCH -p night",
        " tls://127.0.0.1:",
        "--nthreads 2",
        "--nworkers 4",
        "--dashboard-address 127.0.0.1",
    ):
        assert part in jobs[0]
    assert f"--tls-key {tmp_path}/." in jobs[0] and not list(tmp_path.glob(".*")), "a key was left behind"


def refusing_unknown_fields(schema):
    """A schema that also refuses unknown fields, which Kubernetes would drop."""
    if not isinstance(schema, dict):
        return schema
    strict = isinstance(schema.get("properties"), dict) and schema.get("type") == "object"
    return ({"additionalProperties": False} if strict else {}) | {
        key: refusing_unknown_fields(one) for key, one in schema.items()
    }


@cache
def cluster_schema():
    """The schema of a DaskCluster's ``spec``, from the Helm chart that dask-kubernetes ships."""
    (file,) = (
        one for one in importlib.metadata.files("dask-kubernetes") if one.match("crds/daskcluster.yaml")
    )
    definition = yaml.load(file.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = definition["versions"]
    identity = f"{definition['group']}/{version['name']}", definition["names"]["kind"]
    return identity, refusing_unknown_fields(version["schema"]["openAPIV3Schema"]["properties"]["spec"])


def test_the_cluster_fits_the_operators_schema():
    (identity, schema), cluster = cluster_schema(), manifest("cluster.yaml")
    assert (cluster["apiVersion"], cluster["kind"]) == identity
    validator = jsonschema.Draft4Validator(schema)
    validator.validate(cluster["spec"])
    cluster["spec"]["worker"]["spec"]["containers"][0]["volumeMount"] = []
    assert not validator.is_valid(cluster["spec"])


def test_only_the_operator_reaches_the_port_through_which_it_retires_workers():
    scheduler, policy = manifest("cluster.yaml")["spec"]["scheduler"], manifest("policy.yaml")["spec"]
    [container], service = scheduler["spec"]["containers"], scheduler["service"]
    targets = {one["name"]: one["containerPort"] for one in container["ports"]}
    ports = {one["name"]: targets[one["targetPort"]] for one in service["ports"]}
    assert f":{ports['http-dashboard']}" in container["args"] and "--no-dashboard" in container["args"]
    assert json.loads(container["env"][0]["value"]) == [
        "distributed.http.health",
        "distributed.http.scheduler.api",
    ]

    [chart] = (one for one in importlib.metadata.files("dask-kubernetes") if one.match("Chart.yaml"))
    admitted = {rule["ports"][0]["port"]: rule.get("from") for rule in policy["ingress"]}
    [operator] = admitted[ports["http-dashboard"]]
    assert policy["podSelector"]["matchLabels"] == service["selector"] and admitted[ports["tcp-comm"]] is None
    assert operator["podSelector"]["matchLabels"] == {
        "app.kubernetes.io/name": yaml.safe_load(chart.read_text())["name"]
    }
    assert operator["namespaceSelector"]["matchLabels"]


@pytest.mark.parametrize("name", ["detect", "update"])
def test_a_jobs_pod_fits_the_schema_and_its_command_parses(name):
    pod = pod_of(manifest(f"{name}.yaml"))
    jsonschema.Draft4Validator(cluster_schema()[1]["properties"]["worker"]["properties"]["spec"]).validate(
        pod
    )
    container = pod["containers"][0]
    words = shlex.split(" ".join(container["args"]))
    parsed = main.get_command(click.Context(main), name).make_context(name, words[words.index(name) + 1 :])
    assert parsed.params["as_json"] and container["image"] == f"robustdask:{rd.__version__}"
    assert name != "update" or parsed.params["strict"]


@pytest.mark.slow
@pytest.mark.posix
def test_the_daily_script_scores_its_inbox_and_stops_at_a_bad_file(undisturbed, balances, tmp_path):
    place, twin = (shutil.copytree(undisturbed, tmp_path / name) for name in ("place", "twin"))
    (place / "inbox").mkdir()
    wanted = rd.update(
        twin / "run", clusters.write_csv(balances.isel(day=slice(FIT_DAYS, None)), place / "inbox/1.csv")
    )
    last = balances.isel(day=[-1])
    clusters.write_csv(
        last.assign_coords(day=last["day"] + pd.Timedelta(days=1)) * 100, place / "inbox/2.csv"
    )
    command = [RECIPES / "daily/update.sh", place / "run", place]
    result = subprocess.run(
        command, env=clusters.child_environment(), capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 1
    assert [json.loads(line)["exit_code"] for line in result.stdout.splitlines()] == [0, 1]
    assert "a hundred times" in result.stderr
    assert [file.relative_to(place).as_posix() for file in sorted(place.glob("*/?.csv"))] == [
        "done/1.csv",
        "inbox/2.csv",
    ]
    assert len(pd.read_csv(place / "alerts/1.csv.alerts.csv")) == len(wanted.events) > 0
