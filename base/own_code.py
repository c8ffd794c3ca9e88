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
from .live_classes import FOLDERS, live_class, module_text, require_same_python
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
            new = {n: s for n, s in _read_module(wanted.pop(), folders) if n not in found}
            found |= new
            wanted += [name for source in new.values() for name in _imports(source)]
        return cls(found)

    def needed_by(self, references: Iterable[object]) -> "OwnCode":
        wanted, tops = _modules_named(references), set()
        while wanted:
            if (top := _top(wanted.pop())) not in tops:
                tops.add(top)
                members = [source for name, source in self.modules.items() if _top(name) == top]
                wanted += [name for source in members for name in _imports(source)]
        return OwnCode({name: s for name, s in self.modules.items() if _top(name) in tops})

    def write(self, folder: Path) -> None:
        """A package brings its data files along, as they are now."""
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
        outdated = not all(_runs(module, self.modules[name]) for name, module in loaded.items())
        if outdated:  # all of them, since one may hold names that it took from another
            for name in loaded:
                del sys.modules[name]
        finder, last_resort = _Finder(self.modules, loaded if outdated else {}), _Neighbours()
        sys.meta_path[:] = [finder, *sys.meta_path, last_resort]
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            sys.meta_path.remove(last_resort)


class _Loader(Loader):
    def __init__(self, source: Source, earlier: ModuleType | None) -> None:
        self.source, self._earlier = source, earlier

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        """Like a reload, this keeps the module object that the user's program may hold."""
        module = self._earlier
        if module is None or getattr(module, "__file__", None) != spec.origin:
            return None
        vars(module).clear()
        return module

    def exec_module(self, module: ModuleType) -> None:
        require_same_python(self.source.text)
        exec(compile(self.source.text, self.source.file, "exec", dont_inherit=True), vars(module))


class _Finder(MetaPathFinder):
    def __init__(self, sources: dict[str, Source], earlier: dict[str, ModuleType]) -> None:
        self._sources, self._earlier = sources, earlier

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
        names = (frame.f_globals for frame, _ in traceback.walk_stack(inspect.currentframe()))
        callers = (known.get("__spec__") for known in names if not _is_importer(known))
        caller = next(callers, None)
        if path is not None or not isinstance(loader := getattr(caller, "loader", None), _Loader):
            return None
        folder = loader.source.file.parents[
            str(caller and caller.name).count(".") + loader.source.is_package
        ]
        return importlib.machinery.PathFinder.find_spec(name, [str(folder)])


def _is_importer(names: dict[str, object]) -> bool:
    return str(names.get("__name__")).startswith(("importlib", "_frozen_importlib", __name__))


def _runs(module: ModuleType, source: Source) -> bool:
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


def _read_module(name: str, folders: Sequence[Path]) -> Iterator[tuple[str, Source]]:
    """The module's file or, if it lies in a package, every module of that package."""
    parts = name.split(".")
    if given := live_class(name):
        yield name, Source(f"{name}.py".encode(), module_text(given))
        return
    if not all(part.isidentifier() for part in parts) or _is_installed(parts[0]):
        return
    for folder in [FOLDERS[parts[0]], *folders] if parts[0] in FOLDERS else folders:
        for depth in range(1, len(parts) + 1):  # a folder with no __init__.py only groups modules
            place = folder.joinpath(*parts[:depth])
            is_package = (place / "__init__.py").is_file()
            if is_package or place.with_suffix(".py").is_file():
                for file in (
                    sorted(place.rglob("*.py")) if is_package else [place.with_suffix(".py")]
                ):
                    dotted = ".".join(file.relative_to(folder).with_suffix("").parts)
                    yield dotted.removesuffix(".__init__"), _read_source(file)
                return


def _read_source(file: Path) -> Source:
    try:
        return Source(str(file).encode(errors="surrogateescape"), file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}); check it") from None


def _is_installed(top: str) -> bool:
    """Installed modules come first, so that a stray control.py cannot stand in for a library."""
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    spec = importlib.machinery.PathFinder.find_spec(top, libraries)
    return top in {"jamloop", "__main__", *sys.stdlib_module_names} or bool(spec and spec.origin)


def _imports(source: Source) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # a file that cannot run imports nothing
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield from (
                    f"{node.module}.{alias.name}".removesuffix(".*") for alias in node.names
                )
