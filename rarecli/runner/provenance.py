"""The record of the software, hardware and seed that a result was computed with."""

import platform
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import distributions, version
from typing import Any

from rarecli.compiler.llvm.machine import processor


def provenance(seed: int | None, worker_processors: Iterable[str] = ()) -> dict[str, Any]:
    """Return the `provenance` of a results file: versions, platform, processors, seed and time."""
    packages = ["rarecli", "numpy", "scipy", "llvmlite"]
    packages += ["numba"] if any(distributions(name="numba")) else []  # A model may use it.
    return {
        "versions": {"python": platform.python_version(), **{p: version(p) for p in packages}},
        "platform": f"{platform.system()} {platform.machine()}",
        "processor": processor()[0],
        "worker_processors": sorted(worker_processors),
        "seed": seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
