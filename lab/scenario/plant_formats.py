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

_MOST_UNPACKED_BYTES: Final = 4 * 2**20  # for one variable; a plant's matrix has 80 kB at most
_LIMIT: Final = f"a plant may have at most {MAX_DIMENSION} states, inputs and outputs"
_TOO_LARGE: Final = f"is too large; {_LIMIT}"
_MOST_SECONDS: Final = 60
_HEADER_BYTES: Final = 128
_COMPRESSED: Final = 15  # MATLAB's miCOMPRESSED


class Unread(NamedTuple):
    """Stands for a variable that is too large, or of a kind that is not read."""

    why: str
    is_object: bool = False


def read_variables(path: Path) -> Table:
    readers: dict[str, Callable[[Path], Any]] = {
        ".json": read_json,
        ".npz": _read_npz,
        ".mat": _read_mat,
    }
    if path.suffix.lower() not in readers:
        raise InputError(f"is of a kind that is not read. {FORMATS_REMEDY}")
    content = readers[path.suffix.lower()](path)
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
            return {name.removesuffix(".npy"): _npy(archive, name) for name in archive.namelist()}
    except Exception:
        raise InputError(
            "is not an archive of plain arrays; write it with numpy.savez(file, A=A, B=B, C=C), "
            "and for a sparse matrix with A=A.toarray()"
        ) from None


def _npy(archive: zipfile.ZipFile, name: str) -> Any:
    npy = np.lib.format
    with archive.open(name) as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if math.prod(shape) * dtype.itemsize > _MOST_UNPACKED_BYTES or math.prod(shape) > 10**6:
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
        variables: Table = pickle.loads(_read_apart(data))
    except subprocess.SubprocessError:
        raise InputError(
            "is damaged, or not a MATLAB file that can be read (v7.3 files cannot); save it again "
            f"with {SAVE_LINE}"
        ) from None
    return variables


@lru_cache(maxsize=2)  # a sweep reads one file for each of its cells
def _read_apart(data: bytes) -> bytes:
    """The variables, pickled. One wrong byte can crash SciPy's reader, so it runs apart."""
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
    sys.stdout.buffer.write(pickle.dumps(_mat_variables(sys.stdin.buffer.read())))


def _mat_variables(data: bytes) -> Table:
    from scipy.io import matlab

    def as_file(content: bytes) -> Any:
        return io.BytesIO(content)

    unread = {}
    if matlab.matfile_version(as_file(data))[0] == 1:  # the earlier version has no compression
        header, small = data[:_HEADER_BYTES], []
        for variable in _unpacked_variables(data):
            if len(variable) <= _MOST_UNPACKED_BYTES:
                small.append(variable)
            else:
                name, shape, kind = matlab.whosmat(as_file(header + variable[:4096]))[0]
                unread[name] = Unread(_TOO_LARGE) if kind == "struct" else too_large(shape)
        data = b"".join([header, *small])
    variables = matlab.loadmat(as_file(data), simplify_cells=True)
    found: Table = {name: value for name, value in variables.items() if not name.startswith("__")}
    for name, value in found.items():
        if isinstance(value, matlab.MatlabOpaque):
            found[name] = Unread("is a MATLAB object, which only MATLAB can read", True)
    return found | unread


def _unpacked_variables(data: bytes) -> Iterator[bytes]:
    """Each variable of a .mat file, unpacked no further than just past the limit."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    place = _HEADER_BYTES
    while place < len(data):
        kind, size = tag.unpack_from(data, place)
        start, end = place + tag.size, place + tag.size + size
        if kind == _COMPRESSED:
            yield zlib.decompressobj().decompress(data[start:end], _MOST_UNPACKED_BYTES + 1)
        else:
            yield data[place:end]
        place = end
