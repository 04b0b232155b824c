"""Run the same Python under this checkout and under the release, to compare the two."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FIRST_RELEASE, LAST_RELEASE = "c538958", "06de817"
CHECKOUT = Path(__file__).resolve().parent.parent


@contextmanager
def release(commit: str = FIRST_RELEASE) -> Iterator[Path]:
    """Yield a folder with the source of a release. The clone must have its commit, and the first
    release needs numba."""
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=packed, cwd=folder, check=True)
        yield Path(folder)


def answer(source: Path, script: str, given: Any = None, **environment: str) -> Any:
    """Run a script on the rarecli in `source`. Its standard input and output are JSON."""
    variables = os.environ | {"PYTHONPATH": str(source)} | environment
    words, text = [sys.executable, "-c", script], json.dumps(given)
    output = subprocess.check_output(words, input=text, cwd=source, env=variables, text=True)
    return json.loads(output)
