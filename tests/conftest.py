import os
from pathlib import Path

# Kernels are compiled once for all tests, and apart from the user's own cache.
os.environ.setdefault("RARECLI_CACHE", str(Path(__file__).parent.parent / ".kernel_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
