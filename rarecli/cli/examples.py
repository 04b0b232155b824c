"""`rarecli init`: copy an example config."""

import re
import shlex
import textwrap
from pathlib import Path

from rarecli.errors import InputError, listing, suggestion
from rarecli.files import write_atomically


def _examples() -> dict[str, Path]:
    """Return the path of each example config by its name."""
    package = Path(__file__).parent.parent
    folder = package / "examples"  # A wheel carries the checkout's `configs` here.
    folder = folder if folder.is_dir() else package.parent / "configs"
    return {file.stem: file for file in sorted(folder.glob("*.yaml"))}


def show_all() -> None:
    """Print the name of each example, with the comment on its first line."""
    for name, file in _examples().items():
        comment = file.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        print(textwrap.fill(comment, 80, initial_indent=f"{name:17} ", subsequent_indent=" " * 18))


def write(name: str, out: Path | None) -> None:
    """Copy an example config to `out`, by default `<name>.yaml`, with its model files beside it.

    Raises InputError for an unknown name, or if a file with other content is in the way.
    """
    examples, name = _examples(), name.removesuffix(".yaml")
    if name not in examples:
        raise InputError(
            f'there is no example "{name}".{suggestion(name, examples)} '
            f"There are {listing(examples, most=50)}."
        )
    text, target = examples[name].read_text(encoding="utf-8"), out or Path(f"{name}.yaml")
    files = {target: text}
    for model in re.findall(r"(?:source|properties): (\w+\.\w+)", text):
        files[target.parent / model] = (examples[name].parent / model).read_text(encoding="utf-8")
    for file, content in files.items():
        if file.exists() and (file.is_dir() or file.read_bytes() != content.encode()):
            raise InputError(f"{file}: this exists already. Move it, or name another with --out.")
    for file, content in files.items():
        write_atomically(file, content)
        print(f"Wrote {file}")
    print(f"Next: rarecli run {shlex.quote(str(target))}")
