"""Commands that run while a test goes on."""

import os
import signal
import subprocess
import time
from contextlib import suppress

import psutil

PATIENCE = 300  # Seconds. Only a failing test waits that long.


def wait_for(condition, describe=lambda: ""):
    """Return the condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"it never happened\n{describe()}"
        time.sleep(0.05)
    return value


class Background:
    """A command in a session of its own, as a shell starts it. Its output goes to `log`."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                # Under `make test &`, Ctrl-C is ignored, and that would be inherited.
                ["env", "--default-signal=INT", *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    @property
    def output(self):
        return self.log.read_text()

    def until(self, condition):
        """Wait for a condition, or for some text in the output, while the command runs."""

        def met():
            running = self.process.poll() is None
            value = condition in self.output if isinstance(condition, str) else condition()
            assert value or running, self.output
            return value

        return wait_for(met, lambda: self.output)

    def processes(self):
        """Return the living processes of its session."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.NoSuchProcess, ProcessLookupError):
                ours = os.getsid(process.pid) == self.process.pid
                if ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def terminate(self):
        self.process.terminate()

    def ends(self, status):
        """It must exit with `status`, quietly, and leave no process. Return its output."""
        wait_for(lambda: self.process.poll() is not None, lambda: self.output)
        wait_for(lambda: not self.processes(), lambda: self.processes())
        assert self.process.returncode == status, self.output
        for noise in ("Traceback", "distributed.", "Warning:", "tornado"):
            assert noise not in self.output, self.output
        return self.output
