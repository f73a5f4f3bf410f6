"""Inject faults into the command and all that it starts, from outside the product."""

import json
import os
from pathlib import Path

HANG = 3600


def fault(mark, path, event="open", sleep=None, once=False):
    """Kill or delay a process at an audit event on a path that matches. Its id goes to `mark`."""
    return {"mark": str(mark), "path": path, "event": event, "sleep": sleep, "once": once}


def with_faults(*faults, base=os.environ):
    """Return an environment in which these faults strike."""
    paths = filter(None, [str(Path(__file__).with_name("site")), base.get("PYTHONPATH")])
    return {**base, "PYTHONPATH": os.pathsep.join(paths), "TEST_FAULTS": json.dumps(faults)}
