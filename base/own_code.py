"""A user's own modules: read once, so that what runs is exactly what a record or bundle keeps.

Python would reuse a module that it has imported, or its cached bytecode, after the file was
edited. So the source is read when an experiment is prepared, and every process imports from that.

No folder of the user's comes onto the import path. A file there runs only if a setting names it,
or if the user's own code imports it.
"""

import ast
import importlib.machinery
import inspect
import shutil
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

from msgspec import Struct

from .errors import InputError
from .live_classes import FOLDERS, import_root, live_class, module_text, require_same_python
from .plugins import is_reference


class Source(Struct, frozen=True):
    """One module. ``path`` holds bytes, since a file's name need not be valid text."""

    path: bytes
    text: bytes

    @property
    def file(self) -> Path:
        return Path(self.path.decode(errors="surrogateescape"))

    @property
    def is_package(self) -> bool:
        return self.file.name == "__init__.py"


class OwnCode(Struct, frozen=True):
    """Modules by their dotted names."""

    modules: dict[str, Source] = {}

    @classmethod
    def read(cls, references: Iterable[object], folders: Sequence[Path]) -> "OwnCode":
        """What these ``module:Class`` settings name in ``folders``, and all that it imports."""
        found: dict[str, Source] = {}
        wanted = _modules_named(references)
        while wanted:
            for name, source in _read_module(wanted.pop(), folders).items():
                if name not in found:
                    found[name] = source
                    wanted.extend(_imports(source))
        return cls(found)

    def needed_by(self, references: Iterable[object]) -> "OwnCode":
        """Only the packages that these settings name, and those that they import."""
        wanted = _modules_named(references)
        needed: set[str] = set()
        while wanted:
            package = _top(wanted.pop())
            if package in needed:
                continue
            needed.add(package)
            for name, source in self.modules.items():
                if _top(name) == package:
                    wanted.extend(_imports(source))
        kept = {name: source for name, source in self.modules.items() if _top(name) in needed}
        return OwnCode(kept)

    def write(self, folder: Path) -> None:
        """Write the modules into ``folder``. A package brings its data files, as they are now."""
        for name, source in self.modules.items():
            if source.is_package and "." not in name and source.file.parent.is_dir():
                no_code = shutil.ignore_patterns("__pycache__", "*.py")
                shutil.copytree(source.file.parent, folder / name, ignore=no_code)
        for name, source in self.modules.items():
            place = folder.joinpath(*name.split("."))
            file = place / "__init__.py" if source.is_package else place.with_suffix(".py")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(source.text)

    @contextmanager
    def imported(self) -> Iterator[None]:
        """Within this context, importing one of these modules gives this very code."""
        loaded = {name: sys.modules[name] for name in self.modules.keys() & sys.modules.keys()}
        outdated = {}
        if not all(_was_made_from(module, self.modules[name]) for name, module in loaded.items()):
            outdated = loaded  # all of them, since one may hold names that it took from another
        for name in outdated:
            del sys.modules[name]
        finder = _Finder(self.modules, outdated)
        last_resort = _Neighbours()
        sys.meta_path[:] = [finder, *sys.meta_path, last_resort]
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            sys.meta_path.remove(last_resort)


class _Loader(Loader):
    """Runs a module's source as it was read, whatever its file holds by now."""

    def __init__(self, source: Source, earlier: ModuleType | None) -> None:
        self.source = source
        self._earlier = earlier

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        """Like a reload, this keeps the module object that the user's program may hold."""
        module = self._earlier
        if module is None or getattr(module, "__file__", None) != spec.origin:
            return None
        vars(module).clear()
        return module

    def exec_module(self, module: ModuleType) -> None:
        require_same_python(self.source.text)
        code = compile(self.source.text, self.source.file, "exec", dont_inherit=True)
        exec(code, vars(module))


class _Finder(MetaPathFinder):
    """Finds the user's modules before any other finder can."""

    def __init__(self, sources: dict[str, Source], earlier: dict[str, ModuleType]) -> None:
        self._sources = sources
        self._earlier = earlier

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in self._sources:
            is_folder = any(known.startswith(f"{name}.") for known in self._sources)
            return ModuleSpec(name, None, is_package=True) if is_folder else None
        source = self._sources[name]
        inside = [str(source.file.parent)] if source.is_package else None
        loader = _Loader(source, self._earlier.get(name))
        return spec_from_file_location(
            name, source.file, loader=loader, submodule_search_locations=inside
        )


class _Neighbours(MetaPathFinder):
    """Finds what a user's module imports from its own folder, where its text does not show it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_submodule = path is not None
        importer = _importing_module()
        if is_submodule or importer is None or not isinstance(importer.loader, _Loader):
            return None
        folder = import_root(importer.loader.source.file, importer.name)
        return importlib.machinery.PathFinder.find_spec(name, [str(folder)])


def _importing_module() -> ModuleSpec | None:
    """The nearest caller that is not a part of the import system, or of this module."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        name = str(frame.f_globals.get("__name__"))
        if not name.startswith(("importlib", "_frozen_importlib", __name__)):
            return frame.f_globals.get("__spec__")
    return None


def _was_made_from(module: ModuleType, source: Source) -> bool:
    """Whether an imported module is known to have been made from this source."""
    loader = getattr(module.__spec__, "loader", None)
    if isinstance(loader, _Loader):
        return loader.source == source
    import psutil

    # The user imported it. That was from this text if the file is older than the process.
    with suppress(OSError, TypeError):
        changed = max(source.file.stat().st_mtime, source.file.stat().st_ctime)
        same_file = source.file.samefile(module.__file__ or "")
        return same_file and changed < psutil.Process().create_time()
    return False


def _modules_named(references: Iterable[object]) -> list[str]:
    return [str(name).partition(":")[0] for name in references if is_reference(name)]


def _top(name: str) -> str:
    return name.partition(".")[0]


def _read_module(name: str, folders: Sequence[Path]) -> dict[str, Source]:
    """The module, or all of the package that it lies in. Empty unless it is the user's own."""
    given = live_class(name)
    if given:
        return {name: Source(f"{name}.py".encode(), module_text(given))}
    parts = name.split(".")
    if not all(part.isidentifier() for part in parts) or _is_installed(parts[0]):
        return {}
    if parts[0] in FOLDERS:
        folders = [FOLDERS[parts[0]], *folders]
    for folder in folders:
        files = _files_of_module(folder, parts)
        if files:
            return {_dotted_name(file.relative_to(folder)): _read_source(file) for file in files}
    return {}


def _files_of_module(folder: Path, parts: list[str]) -> list[Path]:
    """Those of the first package or module on the way down. A plain folder only groups modules."""
    place = folder
    for part in parts:
        place = place / part
        if (place / "__init__.py").is_file():
            return sorted(place.rglob("*.py"))
        if place.with_suffix(".py").is_file():
            return [place.with_suffix(".py")]
    return []


def _dotted_name(file: Path) -> str:
    return ".".join(file.with_suffix("").parts).removesuffix(".__init__")


def _read_source(file: Path) -> Source:
    try:
        return Source(str(file).encode(errors="surrogateescape"), file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}); check it") from None


def _is_installed(top: str) -> bool:
    """Installed modules come first, so that a stray control.py cannot stand in for a library."""
    if top in ("jamloop", "__main__") or top in sys.stdlib_module_names:
        return True
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    spec = importlib.machinery.PathFinder.find_spec(top, libraries)
    return spec is not None and spec.origin is not None


def _imports(source: Source) -> Iterator[str]:
    """Each dotted name that an absolute import in this source may stand for."""
    with suppress(SyntaxError, ValueError):  # a file that cannot run imports nothing
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield alias.name
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                for alias in node.names:
                    yield node.module if alias.name == "*" else f"{node.module}.{alias.name}"
