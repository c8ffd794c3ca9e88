"""Reads the variables of a .json, .npz or MATLAB .mat file, without unpacking a huge one."""

import io
import math
import os
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.plugins import import_path_for_child
from ...base.reading import read_bytes, read_json
from ...base.settings import Table

MAX_DIMENSION: Final = 100
SUFFIXES: Final = (".json", ".npz", ".mat")
SAVE_LINE: Final = "save('plant.mat','A','B','C','-v7')"
FORMATS_REMEDY: Final = (
    "A scenario is a .toml file, and a plant a .json, .npz or .mat file; to get one from MATLAB "
    f"or Octave, add the line {SAVE_LINE}"
)
OBJECT_REMEDY: Final = (
    "in MATLAB, run [A,B,C,D,Ts] = ssdata(absorbDelay(c2d(sys, dt))); "
    "save('plant.mat','A','B','C','D','Ts','-v7'), without c2d if sys is discrete"
)

_MOST_ENTRIES: Final = 10**6
_MOST_UNPACKED_BYTES: Final = 4 * 2**20  # for one variable; a plant's matrix has 80 kB at most
_LIMIT: Final = f"a plant may have at most {MAX_DIMENSION} states, inputs and outputs"
_TOO_LARGE: Final = f"is too large; {_LIMIT}"
_MOST_SECONDS: Final = 60
_HEADER_BYTES: Final = 128
_COMPRESSED: Final = 15  # MATLAB's miCOMPRESSED


class Unread(NamedTuple):
    """Stands for a variable that is too large, or of a kind that is not read."""

    why: str
    is_object: bool = False  # such as MATLAB's ss or tf


def read_variables(path: Path) -> Table:
    """The file's variables by name. A struct is a table, and a huge variable is ``Unread``."""
    readers: dict[str, Callable[[Path], Any]] = {
        ".json": read_json,
        ".npz": _read_npz,
        ".mat": _read_mat,
    }
    reader = readers.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"is of a kind that is not read. {FORMATS_REMEDY}")
    content = reader(path)
    if not isinstance(content, dict):
        raise InputError('must hold a table of matrices, as in {"A": …, "B": …, "C": …}')
    return content


def dense(value: Any) -> Any:
    """A sparse array as an ordinary one. Anything else stays as it is."""
    if not hasattr(value, "toarray"):
        return value
    if max(value.shape) > MAX_DIMENSION:
        raise InputError(f"a sparse matrix {too_large(value.shape).why}")
    return value.toarray()


def too_large(shape: tuple[int, ...]) -> Unread:
    size = "×".join(map(str, shape))
    return Unread(f"is {size}; {_LIMIT}")


def _read_npz(path: Path) -> Table:
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            return {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    except Exception:
        raise InputError(
            "is not an archive of plain arrays; write it with numpy.savez(file, A=A, B=B, C=C), "
            "and for a sparse matrix with A=A.toarray()"
        ) from None


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    """Its header is read first, to see how large it is."""
    npy = np.lib.format
    with archive.open(name) as file:
        if npy.read_magic(file) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(file)
        else:
            shape, _, dtype = npy.read_array_header_2_0(file)
    entries = math.prod(shape)
    if entries > _MOST_ENTRIES or entries * dtype.itemsize > _MOST_UNPACKED_BYTES:
        return too_large(shape)
    with archive.open(name) as file:
        return npy.read_array(file, allow_pickle=False)


def _read_mat(path: Path) -> Table:
    data = read_bytes(path)
    if data.lstrip().startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError(
            "is in Octave's own format, which is not read; in Octave, run save -v7 plant.mat A B C"
        )
    try:
        variables: Table = pickle.loads(_read_in_child_process(data))
    except subprocess.SubprocessError:
        raise InputError(
            "is damaged, or not a MATLAB file that can be read (v7.3 files cannot); save it again "
            f"with {SAVE_LINE}"
        ) from None
    return variables


@lru_cache(maxsize=2)  # a sweep reads one file for each of its cells
def _read_in_child_process(data: bytes) -> bytes:
    """The variables, pickled. One wrong byte can crash SciPy's reader, and its process with it."""
    command = [sys.executable, "-P", "-c", f"import {__name__} as this; this.serve_mat_reader()"]
    return subprocess.run(
        command,
        input=data,
        capture_output=True,
        check=True,
        timeout=_MOST_SECONDS,
        env=os.environ | import_path_for_child(),
    ).stdout


def serve_mat_reader() -> None:
    """The child process: a .mat file comes in, and its pickled variables go out."""
    variables = _mat_variables(sys.stdin.buffer.read())
    sys.stdout.buffer.write(pickle.dumps(variables))


def _mat_variables(data: bytes) -> Table:
    from scipy.io import matlab

    huge: Table = {}
    major_version, _ = matlab.matfile_version(_as_file(data))
    if major_version == 1:  # the earlier version has no compression
        data, huge = _without_huge_variables(data)
    found: Table = {}
    for name, value in matlab.loadmat(_as_file(data), simplify_cells=True).items():
        if name.startswith("__"):
            continue  # SciPy's own notes on the file
        if isinstance(value, matlab.MatlabOpaque):
            found[name] = Unread("is a MATLAB object, which only MATLAB can read", is_object=True)
        else:
            found[name] = value
    return found | huge


def _without_huge_variables(data: bytes) -> tuple[bytes, Table]:
    """A .mat file of the other variables, and an ``Unread`` for each that was left out."""
    from scipy.io import matlab

    header = data[:_HEADER_BYTES]
    small = []
    huge = {}
    for variable in _unpacked_variables(data):
        if len(variable) <= _MOST_UNPACKED_BYTES:
            small.append(variable)
        else:
            name, shape, kind = matlab.whosmat(_as_file(header + variable[:4096]))[0]
            huge[name] = Unread(_TOO_LARGE) if kind == "struct" else too_large(shape)
    return b"".join([header, *small]), huge


def _as_file(content: bytes) -> Any:
    """SciPy reads from memory, but its type stubs do not say so."""
    return io.BytesIO(content)


def _unpacked_variables(data: bytes) -> Iterator[bytes]:
    """Each variable of a .mat file, unpacked no further than just past the limit."""
    is_little_endian = data[126:128] == b"IM"
    tag = struct.Struct("<II" if is_little_endian else ">II")  # a variable's kind and its size
    place = _HEADER_BYTES
    while place < len(data):
        kind, size = tag.unpack_from(data, place)
        start = place + tag.size
        end = start + size
        if kind == _COMPRESSED:
            yield zlib.decompressobj().decompress(data[start:end], _MOST_UNPACKED_BYTES + 1)
        else:
            yield data[place:end]
        place = end
