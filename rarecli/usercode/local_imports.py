"""The modules that a `python` model imports from its own folder.

They are part of the model. Their text is read once and travels with it, and each instance of the
model imports copies of its own. So no later edit, no module of the same name from another folder
and no other thread can reach a run.
"""

import ast
import builtins
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakSet

_ADDED_FOLDERS: set[str] = set()
_COPIES: WeakSet[ModuleType] = WeakSet()


@dataclass(frozen=True)
class Neighbour:
    name: str
    file: str
    """From the model's folder. That of a package is its `__init__.py`, even if there is none."""
    code: str

    @property
    def is_package(self) -> bool:
        return self.file.endswith("/__init__.py")

    @property
    def package(self) -> str:
        return self.name if self.is_package else self.name.rpartition(".")[0]


def find_neighbours(code: str, folder: Path, read: Callable[[str], str]) -> tuple[Neighbour, ...]:
    """All that `code` may import from `folder`, directly or not. `read` gives a file there."""
    found: dict[str, Neighbour] = {}
    names = list(_imported(code, ""))
    for name in names:
        parent, _, last = name.rpartition(".")
        if name in found or (parent and not (parent in found and found[parent].is_package)):
            continue
        if last == "*":
            files = folder.joinpath(*parent.split(".")).glob("[!_]*.py")
            names += [f"{parent}.{file.stem}" for file in files]
        elif (neighbour := _look_up(name, folder, read)) and (
            parent or not _installed(name, folder)
        ):
            found[name] = neighbour
            names += _imported(neighbour.code, neighbour.package)
    return tuple(found[name] for name in sorted(found))


def _look_up(name: str, folder: Path, read: Callable[[str], str]) -> Neighbour | None:
    stem = name.replace(".", "/")
    for file in (f"{stem}/__init__.py", f"{stem}.py"):
        with suppress(OSError):
            return Neighbour(name, file, read(file))
    return Neighbour(name, f"{stem}/__init__.py", "") if (folder / stem).is_dir() else None


def _installed(name: str, folder: Path) -> bool:
    """Whether Python has another module of this name, which then comes first."""
    spec = PathFinder.find_spec(name, [path for path in sys.path if path not in _ADDED_FOLDERS])
    if spec is None or spec.origin is None:
        return name in sys.stdlib_module_names
    return Path(spec.origin).parents[bool(spec.submodule_search_locations)].resolve() != (
        folder.resolve()
    )


@lru_cache(maxsize=256)
def _imported(code: str, package: str) -> tuple[str, ...]:
    """The names that may be modules, anywhere in `code`, each after its parents."""
    names = []
    with suppress(SyntaxError, ValueError):  # Running the code reports these, with the line.
        for node in ast.walk(ast.parse(code)):
            match node:
                case ast.Import(names=aliases):
                    names += [alias.name for alias in aliases]
                case ast.ImportFrom(module=module, names=aliases, level=level):
                    with suppress(ImportError):
                        base = importlib.util.resolve_name("." * level + (module or ""), package)
                        names += [f"{base}.{alias.name}" for alias in aliases]
                case ast.Call(
                    func=ast.Name(id="import_module" | "__import__")
                    | ast.Attribute(attr="import_module"),
                    args=[ast.Constant(value=str(name))],
                ) if name[:1].isidentifier():
                    names.append(name)
    paths = (name.split(".") for name in names)
    return tuple(".".join(parts[: n + 1]) for parts in paths for n in range(len(parts)))


class Importer:
    """Runs code whose `import` statements get fresh copies of the neighbours."""

    def __init__(self, folder: Path, neighbours: Iterable[Neighbour]) -> None:
        self.folder, self.neighbours = folder, {each.name: each for each in neighbours}
        self.modules: dict[str, ModuleType] = {}
        if str(folder) not in sys.path:  # For what is not plain source, as a compiled extension.
            _ADDED_FOLDERS.add(str(folder))
            sys.path.append(str(folder))

    def execute(self, module: ModuleType, file: str, code: str) -> None:
        module.__file__ = file
        if self.neighbours:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        _COPIES.add(module)
        if sys.modules.get(module.__name__, module) in _COPIES:  # Never in place of the caller's.
            sys.modules[module.__name__] = module  # Dataclasses and pickle look it up there.
        exec(compile(code, file, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        package = (globals or {}).get("__package__")
        name = importlib.util.resolve_name("." * level + name, package)
        if (top := name.partition(".")[0]) not in self.neighbours:
            return builtins.__import__(name, fromlist=fromlist or ())
        module = self._load(name)
        if not fromlist:
            return self.modules[top]
        for item in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if not hasattr(module, item) and self._has(module, f"{name}.{item}"):
                self._load(f"{name}.{item}")
        return module

    def _has(self, package: ModuleType, name: str) -> bool:
        folders = getattr(package, "__path__", [])
        return name in self.neighbours or PathFinder.find_spec(name, folders) is not None

    def _load(self, name: str) -> ModuleType:
        parent, _, last = name.rpartition(".")
        package = self._load(parent) if parent else None
        if name in self.modules:
            return self.modules[name]
        if neighbour := self.neighbours.get(name):
            module = self.modules[name] = ModuleType(name)
            module.__package__ = neighbour.package
            if neighbour.is_package:
                module.__path__ = [str((self.folder / neighbour.file).parent)]
            try:
                self.execute(module, str(self.folder / neighbour.file), neighbour.code)
            except BaseException:
                del self.modules[name]
                raise
        else:
            module = self.modules[name] = importlib.import_module(name)
        if package:
            setattr(package, last, module)
        return module
