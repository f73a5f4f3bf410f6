"""A real one-node Slurm, in network and host-name namespaces of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.background import Background, wait_for
from tests.support.needs import need

PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter", "openssl")

# Slurm cannot resolve "localhost" while loopback is the only interface.
NETWORK = """
hostname localhost && ip link set lo up && ip link add near type veth peer name far &&
ip address add 192.0.2.1/24 dev near && ip link set near up && echo ready && exec sleep infinity
"""

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """`inside` is the prefix that puts a command where this Slurm can be reached."""

    def __init__(self, holder, environment):
        self.inside = ["nsenter", "--target", str(holder), "--net", "--uts"]
        self.environment = environment

    def run(self, *command, **options):
        return subprocess.run(
            [*self.inside, *map(str, command)],
            env=self.environment,
            capture_output=True,
            text=True,
            check=False,
            **options,
        )

    def jobs(self):
        """Return the states of the jobs that have not ended."""
        done = self.run("squeue", "--noheader", "--format=%T")
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    def clear(self):
        self.run("scancel", "--user=root")
        wait_for(lambda: not self.jobs(), self.jobs)


@contextmanager
def private_slurm():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    missing = [program for program in PROGRAMS if not shutil.which(program, path=path)]
    need(not missing, f"Slurm's tests need {', '.join(missing)}")
    need(os.geteuid() == 0, "Slurm's tests need root")
    need(not subprocess.call(["unshare", "-nu", "true"]), "Slurm's tests need namespaces")
    with ExitStack() as stack:
        # pytest's own folders can be too long for the name of a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment = {**os.environ, "PATH": path, "SLURM_CONF": str(folder / "slurm.conf")}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))

        def start(name, *command):
            return stack.enter_context(Background(command, folder / f"{name}.log", env=environment))

        holder = start("network", "unshare", "-nu", "sh", "-c", NETWORK)
        holder.until("ready")
        slurm = Slurm(holder.process.pid, environment)
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{name}" for option, name in files.items()]
        munge = start("munged", *slurm.inside, "munged", "-F", "-f", *options)
        munge.until((folder / "munge.socket").exists)
        start("slurmctld", *slurm.inside, "slurmctld", "-D")
        node = start("slurmd", *slurm.inside, "slurmd", "-D", "-N", "localhost")
        node.until(lambda: slurm.run("sinfo", "--noheader", "--format=%T").stdout == "idle\n")
        stack.callback(slurm.clear)
        yield slurm
