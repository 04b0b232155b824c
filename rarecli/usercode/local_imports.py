"""The modules that a `python` model imports from its own folder.

They are part of the model. Their text is read once and travels with it, and each instance of the
model imports copies of its own. So no later edit, no module of the same name from another folder
and no other thread can reach a run.

cloudpickle's `register_pickle_by_value` cannot do this. It copies only the modules that the code
already holds, so an `import` inside a method would read `sys.modules` or the disk as it runs. The
modules would also have to be found and read as here, as a checkpoint holds a digest of each text.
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
"""The models' folders that were appended to `sys.path`."""
_MODULE_COPIES: WeakSet[ModuleType] = WeakSet()
"""The modules that a `LocalImporter` has run. Only these may be replaced in `sys.modules`."""


@dataclass(frozen=True)
class LocalModule:
    """The source of a module that a model imports from its own folder."""

    name: str
    """The full dotted name."""
    file: str
    """The path from the model's folder. A package's is its `__init__.py`, even if it has none."""
    code: str

    @property
    def is_package(self) -> bool:
        """Whether the module is a package, and so may have submodules."""
        return self.file.endswith("/__init__.py")

    @property
    def package(self) -> str:
        """The package against which the module's relative imports are resolved."""
        return self.name if self.is_package else self.name.rpartition(".")[0]


def find_local_modules(
    code: str, folder: Path, read: Callable[[str], str]
) -> tuple[LocalModule, ...]:
    """Return every module that `code` may import from `folder`, directly or not, by name.

    `read` returns the text of a file, given its path from that folder.
    """
    found: dict[str, LocalModule] = {}
    names = list(_imported_names(code, ""))
    for name in names:
        parent, _, last = name.rpartition(".")
        if name in found or (parent and not (parent in found and found[parent].is_package)):
            continue
        if last == "*":
            files = folder.joinpath(*parent.split(".")).glob("[!_]*.py")
            names += [f"{parent}.{file.stem}" for file in files]
        elif (local_module := _read_local_module(name, folder, read)) and (
            parent or not _is_installed_elsewhere(name, folder)
        ):
            found[name] = local_module
            names += _imported_names(local_module.code, local_module.package)
    return tuple(found[name] for name in sorted(found))


def _read_local_module(name: str, folder: Path, read: Callable[[str], str]) -> LocalModule | None:
    stem = name.replace(".", "/")
    for file in (f"{stem}/__init__.py", f"{stem}.py"):
        with suppress(OSError):
            return LocalModule(name, file, read(file))
    return LocalModule(name, f"{stem}/__init__.py", "") if (folder / stem).is_dir() else None


def _is_installed_elsewhere(name: str, folder: Path) -> bool:
    """Return whether Python has another module of this name, which then takes precedence."""
    spec = PathFinder.find_spec(name, [path for path in sys.path if path not in _ADDED_FOLDERS])
    if spec is None or spec.origin is None:
        return name in sys.stdlib_module_names
    location = Path(spec.origin).parent
    if spec.submodule_search_locations:  # The origin of a package is its `__init__.py`.
        location = location.parent
    return location.resolve() != folder.resolve()


@lru_cache(maxsize=256)
def _imported_names(code: str, package: str) -> tuple[str, ...]:
    """Return the names that `code` imports and that may be modules, each after its parents."""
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


class LocalImporter:
    """A loader whose code gets fresh copies of the local modules from its `import` statements."""

    def __init__(self, folder: Path, local_modules: Iterable[LocalModule]) -> None:
        self.folder = folder
        self.local_modules = {each.name: each for each in local_modules}
        self.modules: dict[str, ModuleType] = {}
        if str(folder) not in sys.path:  # For what is not plain source, as a compiled extension.
            _ADDED_FOLDERS.add(str(folder))
            sys.path.append(str(folder))

    def execute(self, module: ModuleType, file: str, code: str) -> None:
        """Run `code` as the body of `module`. Tracebacks give `file` as its source."""
        module.__file__ = file
        if self.local_modules:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        _MODULE_COPIES.add(module)
        if (
            sys.modules.get(module.__name__, module) in _MODULE_COPIES
        ):  # Never in place of the caller's.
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
        """Stand in for `builtins.__import__`, and serve the local modules from their copies."""
        package = (globals or {}).get("__package__")
        name = importlib.util.resolve_name("." * level + name, package)
        if (top := name.partition(".")[0]) not in self.local_modules:
            return builtins.__import__(name, fromlist=fromlist or ())
        module = self._load(name)
        if not fromlist:
            return self.modules[top]
        for item in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if not hasattr(module, item) and self._has_submodule(module, f"{name}.{item}"):
                self._load(f"{name}.{item}")
        return module

    def _has_submodule(self, package: ModuleType, name: str) -> bool:
        folders = getattr(package, "__path__", [])
        return name in self.local_modules or PathFinder.find_spec(name, folders) is not None

    def _load(self, name: str) -> ModuleType:
        """Return this importer's copy of a module, loading it and its parents on first use."""
        parent, _, last = name.rpartition(".")
        package = self._load(parent) if parent else None
        if name in self.modules:
            return self.modules[name]
        if local_module := self.local_modules.get(name):
            module = self.modules[name] = ModuleType(name)
            module.__package__ = local_module.package
            if local_module.is_package:
                module.__path__ = [str((self.folder / local_module.file).parent)]
            try:
                self.execute(module, str(self.folder / local_module.file), local_module.code)
            except BaseException:
                del self.modules[name]
                raise
        else:
            module = self.modules[name] = importlib.import_module(name)
        if package:
            setattr(package, last, module)
        return module
