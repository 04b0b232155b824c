"""Bring the folders of some papers, and the index, up to date."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

from papers.bench import Bench
from papers.catalogue import PAPERS, Paper
from papers.findings import LARGEST_MISS, misses
from papers.pages import index_page, paper_page
from papers.stamps import STAMP, Stamp, digest_of, read_stamp
from rarecli.errors import RarecliError
from rarecli.execution.pools import usable_cores
from rarecli.files import check_writable, write_atomically
from rarecli.report.canvas import image, styled
from rarecli.report.wording import score
from rarecli.runner.provenance import provenance

_PAGE = "README.md"


def make(papers: Sequence[Paper], bench: Bench, out: Path, force: bool = False) -> list[str]:
    """Returns what went wrong. One paper's failure does not keep the others from being written."""
    check_writable(out / _PAGE)
    faults = []
    for paper in papers:
        folder = out / paper.name
        digest, stamp = digest_of(paper.name, [p.name for p in PAPERS]), read_stamp(folder)
        if stamp and stamp.is_current(folder, digest, bench.quick) and not force:
            _say(f"{paper.name}: up to date")
        else:
            _say(f"{paper.name}:")
            try:
                stamp = _regenerate(paper, bench, folder, digest)
            except RarecliError as error:
                faults.append(f"{paper.name}: {error}")
                continue
            _say(f"{paper.name}: wrote {folder / _PAGE} in {stamp.seconds:.0f} s")
        if not bench.quick:
            claim = (
                f"a trusted row misses its exact value by {LARGEST_MISS} standard errors or more"
            )
            faults += [f"{paper.name}: {claim}: {miss}" for miss in stamp.misses]
    stamps = {paper: read_stamp(out / paper.name) for paper in (*PAPERS, *papers)}
    write_atomically(out / _PAGE, index_page({p: stamp for p, stamp in stamps.items() if stamp}))
    return faults


def _regenerate(paper: Paper, bench: Bench, folder: Path, digest: str) -> Stamp:
    begun, earlier = time.perf_counter(), read_stamp(folder)
    with styled():
        findings = paper.regenerate(bench)
        files: dict[str, bytes | str] = {
            f"{picture.name}.png": image(picture.figure, "png") for picture in findings.pictures
        }
    lines = findings.lines
    origin = provenance(lines[0].row.seed) | {"workers": bench.workers or usable_cores()}
    for table in findings.tables:
        files |= table.files(origin)
    trusted = [line.row for line in lines if line.row.trusted]
    stamp = Stamp(
        digest,
        bench.quick,
        [*files, _PAGE],
        round(time.perf_counter() - begun, 1),
        origin,
        len(lines),
        len(trusted),
        sum(row.reference is not None for row in trusted),
        [f"{line.name} (z = {score(line.row.z)})" for line in misses(lines)],
    )
    files[_PAGE] = paper_page(paper, findings, stamp)
    # The stamp goes first and comes back last, so that a folder left half written has none.
    outdated = [file for file in folder.glob("*") if earlier and file.name in earlier.files]
    for file in (folder / STAMP, *outdated):
        file.unlink(missing_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    stamp.write(folder)
    return stamp


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
