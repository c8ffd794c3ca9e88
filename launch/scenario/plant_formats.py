"""Reads the variables of a .json, .npz or MATLAB .mat file, without unpacking a huge one."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from ...attacker.text import read_bytes, read_json
from ...theory.errors import InputError
from ...theory.settings import Table

MAX_DIMENSION: Final = 100
SUFFIXES: Final = (".json", ".npz", ".mat")
SAVE_LINE: Final = "save('plant.mat','A','B','C','-v7')"
FORMATS_REMEDY: Final = (
    "A scenario is a .toml file, and a plant a .json, .npz or .mat file; to get one from MATLAB "
    f"or Octave, add the line {SAVE_LINE}"
)

_MOST_UNPACKED_BYTES: Final = 16 * 2**20  # for one variable; a plant's matrix has 80 kB at most
_COMPRESSED: Final = 15  # MATLAB's miCOMPRESSED


class Unread(NamedTuple):
    """Stands for a variable that is too large, or of a kind that is not read."""

    why: str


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
    return Unread(f"is {size}; a plant may have at most {MAX_DIMENSION} states, inputs and outputs")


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
        with warnings.catch_warnings(action="ignore"):
            return _mat_variables(data)
    except Exception:
        raise InputError(
            "is not a MATLAB file that can be read (v7.3 files cannot); save it again with "
            f"{SAVE_LINE}"
        ) from None


def _mat_variables(data: bytes) -> Table:
    from scipy.io import matlab

    def file() -> Any:
        return io.BytesIO(data)

    unread = {}
    if matlab.matfile_version(file())[0] == 1:  # the earlier version has no compression
        for name, alone in matlab.varmats_from_mat(file()):
            if _unpacked_bytes(alone.getvalue()) > _MOST_UNPACKED_BYTES:
                unread[name] = Unread(
                    f"is too large; a plant may have at most {MAX_DIMENSION} states, inputs and "
                    "outputs"
                )
        names = [name for name, _ in matlab.varmats_from_mat(file()) if name not in unread]
        variables = matlab.loadmat(file(), simplify_cells=True, variable_names=names)
    else:
        variables = matlab.loadmat(file(), simplify_cells=True)
    found: Table = {name: value for name, value in variables.items() if not name.startswith("__")}
    for name, value in found.items():
        if isinstance(value, matlab.MatlabOpaque):
            found[name] = Unread("is a MATLAB object, which only MATLAB can read")
    return found | unread


def _unpacked_bytes(alone: bytes) -> int:
    """The size of the one variable in a .mat file. A struct's shape does not tell that."""
    kind, size = struct.unpack("<II" if alone[126:128] == b"IM" else ">II", alone[128:136])
    if kind != _COMPRESSED:
        return int(size)
    return len(zlib.decompressobj().decompress(alone[136:], _MOST_UNPACKED_BYTES + 1))
