import subprocess
import sys

OBSDEN = [sys.executable, "-m", "obsden"]


def obsden(*arguments, status=0, **options):
    """Run the command as a user does. It must exit with `status` and show no traceback."""
    done = subprocess.run(
        [*OBSDEN, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done
