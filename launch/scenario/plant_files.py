"""Reads a plant's matrices from .json, .npz or MATLAB .mat."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...attacker.text import read_bytes, read_json
from ...theory.errors import InputError, blaming
from ...theory.settings import Table

SUFFIXES = (".json", ".npz", ".mat")

_MATLAB_REMEDY = "in MATLAB, run [A,B,C,D] = ssdata(sys); save('plant.mat','A','B','C','D','-v7')"


def read_plant(path: Path) -> Table:
    """Whichever of A, B, C, D, x0, time and dt the file holds."""
    with blaming(path):
        readers = {".json": read_json, ".npz": _read_npz, ".mat": _read_mat}
        if path.suffix.lower() not in readers:
            raise InputError(f"a plant file must end in {', '.join(SUFFIXES)}")
        content = readers[path.suffix.lower()](path)
        holders = [content, *content.values()] if isinstance(content, dict) else []
        systems = [
            holder
            for holder in holders
            if isinstance(holder, dict) and {"a", "b", "c"} <= {key.lower() for key in holder}
        ]
        if len(systems) != 1:
            remedy = f"; {_MATLAB_REMEDY}" if path.suffix.lower() == ".mat" else ""
            raise InputError(f"must hold one plant, with matrices named A, B and C{remedy}")
        (system,) = systems
        matrices = {name: _pick(system, name) for name in (*"ABCD", "x0")}
        clock = _clock({key.lower(): value for key, value in system.items()})
        return {name: value for name, value in matrices.items() if value is not None} | clock


def _pick(holder: Table, name: str) -> Any:
    """A workspace may hold both B and b; the capital is the matrix."""
    value: Any = holder.get(name, holder.get(name.lower()))
    return value.toarray() if hasattr(value, "toarray") else value


def _clock(system: Table) -> Table:
    """MATLAB's Ts is 0 for a continuous plant, and -1 for a discrete one with no period."""
    clock: Table = {key: _scalar(system[key]) for key in ("time", "dt") if key in system}
    if not isinstance(clock.get("time", ""), str):
        del clock["time"]  # a workspace's time vector
    period = _scalar(system.get("ts"))
    if isinstance(period, int | float):
        if period == 0:
            clock.setdefault("time", "continuous")
        elif period > 0:
            clock.setdefault("dt", period)
    return clock


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value


def _read_npz(path: Path) -> Table:
    data = read_bytes(path)
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except Exception:
        raise InputError(
            "is not an archive of plain arrays; write it with numpy.savez(file, A=A, B=B, C=C)"
        ) from None


def _read_mat(path: Path) -> Table:
    from scipy.io import loadmat

    file: Any = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(loadmat(file, simplify_cells=True))
    except Exception:
        raise InputError(
            f"is not a MATLAB file that can be read (v7.3 files cannot); {_MATLAB_REMEDY}"
        ) from None
