"""The recipes for SLURM, Kubernetes and the daily update, as far as one machine can run them."""

import importlib.metadata
import json
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache

import click
import jsonschema
import pandas as pd
import psutil
import pytest
import yaml

import robustdask as rd
from robustdask.cli import main
from tests import clusters
from tests.clusters import FIT_DAYS, FLAGS, RECIPES, same

SBATCH = """#!/bin/sh
cp "$1" job.sh
sh -c "$(sed '$s/^/exec /' job.sh)" >job.log 2>&1 &
echo $! >submitted
echo "Submitted batch job $!"
"""
SCANCEL = """#!/bin/sh
echo "$1" >cancelled
kill "$1"
"""


def test_slurm_runs_a_job_over_tls_and_cancels_its_workers(undisturbed, expected, tmp_path):
    for name, script in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o700)
    loopback = next(
        name
        for name, links in psutil.net_if_addrs().items()
        if any(one.address == "127.0.0.1" for one in links)
    )
    command = [sys.executable, RECIPES / "slurm/run.py", "--interface", loopback, "--jobs", 1, "--cores", 1]
    command += ["--queue", "night", "--", "detect", undisturbed / "bank", "--out", "run", *FLAGS]
    submitted, hosts = tmp_path / "submitted", set()
    with clusters.started(command, cwd=tmp_path, env=clusters.environment(tmp_path)) as process:
        job = psutil.Process(int(clusters.wait_for(lambda: submitted.exists() and submitted.read_text())))
        try:
            clusters.wait_for(lambda: (tmp_path / "run").exists() or process.poll() is not None)
            hosts = [clusters.listening(process), clusters.listening(job)]
            assert process.wait(120) == 0
        finally:
            with suppress(psutil.NoSuchProcess):
                job.send_signal(signal.SIGTERM)
    same(rd.open_run(tmp_path / "run").events, expected)
    script = (tmp_path / "job.sh").read_text()
    assert "#SBATCH -p night" in script and " tls://127.0.0.1:" in script
    assert hosts == [{"127.0.0.1"}] * 2
    assert (tmp_path / "cancelled").read_text() == submitted.read_text()
    assert not list(tmp_path.glob(".dask-jobqueue*")), "the workers' keys were left behind"


def closed(schema):
    """A schema that also refuses unknown fields, which Kubernetes would drop."""
    if not isinstance(schema, dict):
        return schema
    strict = isinstance(schema.get("properties"), dict) and schema.get("type") == "object"
    return ({"additionalProperties": False} if strict else {}) | {
        key: closed(one) for key, one in schema.items()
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
    return identity, closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])


def manifest(name):
    return yaml.safe_load((RECIPES / "kubernetes" / name).read_text())


def test_the_cluster_fits_the_operators_schema():
    (identity, schema), cluster = cluster_schema(), manifest("cluster.yaml")
    assert (cluster["apiVersion"], cluster["kind"]) == identity
    validator = jsonschema.Draft4Validator(schema)
    validator.validate(cluster["spec"])
    cluster["spec"]["worker"]["spec"]["containers"][0]["volumeMount"] = []
    assert not validator.is_valid(cluster["spec"])


@pytest.mark.parametrize("name", ["detect", "update"])
def test_a_jobs_pod_fits_the_schema_and_its_command_parses(name):
    job = manifest(f"{name}.yaml")["spec"]
    pod = job.get("jobTemplate", {"spec": job})["spec"]["template"]["spec"]
    jsonschema.Draft4Validator(cluster_schema()[1]["properties"]["worker"]["properties"]["spec"]).validate(
        pod
    )
    container = pod["containers"][0]
    words = shlex.split(" ".join(container["args"]))
    parsed = main.get_command(click.Context(main), name).make_context(name, words[words.index(name) + 1 :])
    assert parsed.params["as_json"] and container["image"] == f"robustdask:{rd.__version__}"
    assert name != "update" or parsed.params["strict"]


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
    result = subprocess.run(command, env=clusters.environment(), capture_output=True, text=True, timeout=120)
    assert result.returncode == 1
    assert [json.loads(line)["exit_code"] for line in result.stdout.splitlines()] == [0, 1]
    assert "a hundred times" in result.stderr
    assert [file.relative_to(place).as_posix() for file in sorted(place.glob("*/?.csv"))] == [
        "done/1.csv",
        "inbox/2.csv",
    ]
    assert len(pd.read_csv(place / "alerts/1.csv.alerts.csv")) == len(wanted.events) > 0
