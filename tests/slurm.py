"""A real SLURM of one node on loopback, with its own munge and all its files in one folder."""

import getpass
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from tests import clusters

# The node claims more cores and memory than the machine has, so that several jobs run at once.
_CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=10
NodeName={host} NodeAddr=127.0.0.1 CPUs=64 RealMemory=256000
PartitionName=night Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, env):
        self.env = env

    def ask(self, *command, **options):
        words = [str(word) for word in command]
        return subprocess.run(
            words, env=self.env, capture_output=True, text=True, timeout=60, **options
        ).stdout

    def jobs(self):
        """The name and the state of every job so far, by its id."""
        lines = self.ask("squeue", "--noheader", "--states=all", "--format=%i %j %T").splitlines()
        return {number: (name, state) for number, name, state in map(str.split, lines)}


@contextmanager
def running(folder):
    """Yield a ``Slurm``. Its jobs get this process's environment."""
    env = clusters.child_environment(SLURM_CONF=str(folder / "slurm.conf"))
    env["PATH"] += ":/usr/sbin"
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        if not shutil.which(program, path=env["PATH"]):
            pytest.fail(f"{program} is not installed. On Debian: apt-get install munge slurmctld slurmd")
    host = socket.gethostname().partition(".")[0]
    # SLURM listens either everywhere or at the address of the host's name.
    if socket.gethostbyname(host) != "127.0.0.1":
        pytest.skip(f"{host} is not a name of 127.0.0.1, so SLURM would listen on a network")
    settings = {"host": host, "ports": clusters.free_ports(2), "user": getpass.getuser(), "folder": folder}
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(**settings))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # Version 2 would need systemd.
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = [
        "munged",
        "--foreground",
        "--force",
        *(f"--{one}={folder}/munge.{end}" for one, end in files.items()),
    ]
    slurm = Slurm(env)
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))

        def start(*command):
            return stack.enter_context(clusters.running_process(command, env=env, stdout=log, stderr=log))

        daemons = [start(*munge)]
        clusters.wait_for((folder / "munge.socket").exists)
        daemons += [start("slurmctld", "-D"), start("slurmd", "-D")]
        clusters.wait_for(
            lambda: (
                any(one.poll() is not None for one in daemons)
                or "idle" in slurm.ask("sinfo", "-h", "-o", "%T")
            )
        )
        assert all(one.poll() is None for one in daemons), (folder / "log").read_text()
        assert [clusters.listening_hosts(one) for one in daemons] == [set(), {"127.0.0.1"}, {"127.0.0.1"}]
        try:
            yield slurm
        finally:
            slurm.ask("scancel", "--partition=night")
            clusters.wait_for(lambda: not slurm.ask("squeue", "--noheader"))
