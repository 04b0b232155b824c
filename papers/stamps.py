"""Whether a paper's folder is up to date. The results are committed, and a checkout scrambles
the times of files, so this goes by their content."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from papers import CHECKOUT
from rarecli.files import write_atomically
from rarecli.storage.tables import json_text

STAMP = "stamp.json"


@dataclass(frozen=True)
class Stamp:
    digest: str
    quick: bool
    files: list[str]
    seconds: float
    provenance: dict[str, Any]
    rows: int
    trusted: int
    checked: int
    """The trusted rows that have an exact value."""
    misses: list[str]

    def write(self, folder: Path) -> None:
        write_atomically(folder / STAMP, json_text(asdict(self)))

    def is_current(self, folder: Path, digest: str, quick: bool) -> bool:
        whole = all((folder / name).is_file() for name in self.files)
        return whole and (self.digest, self.quick) == (digest, quick)


def read_stamp(folder: Path) -> Stamp | None:
    try:
        return Stamp(**json.loads((folder / STAMP).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def digest_of(name: str, names: Collection[str], checkout: Path = CHECKOUT) -> str:
    """Of the configs and the source, less the command line and the files of the other papers."""
    others = tuple(other.replace("-", "_") for other in names if other != name)
    files = [file for file in checkout.glob("rarecli/**/*.py") if file.parent.name != "cli"]
    for pattern in ("configs/papers/*.yaml", "papers/**/*.py", "papers/*/*.csv", "papers/*/*.md"):
        files += [
            f for f in checkout.glob(pattern) if not f.name.replace("-", "_").startswith(others)
        ]
    digest = hashlib.sha256()
    for path in sorted(file.relative_to(checkout).as_posix() for file in files):
        content = (checkout / path).read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{path} {len(content)}\n".encode() + content)
    return digest.hexdigest()
