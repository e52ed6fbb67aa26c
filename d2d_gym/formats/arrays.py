"""Named arrays in `.npz` and MATLAB `.mat` files."""

import math
import zipfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.compute.limits import check_memory
from d2d_gym.formats import files
from d2d_gym.formats.files import PathLike

SUFFIXES = (".npz", ".mat")


def write(path: Path, variables: Mapping[str, Any], overwrite: bool) -> None:
    suffix = checks.choice(f"The ending of {path}", path.suffix, SUFFIXES)
    files.refuse_existing(path, overwrite)
    with files.atomic(path) as scratch:
        if suffix == ".npz":
            with scratch.open("wb") as file:
                np.savez(file, **variables)
        else:
            import scipy.io

            # Compression adds checksums.
            scipy.io.savemat(scratch, dict(variables), appendmat=False, do_compression=True)


def read(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    """Those of the `wanted` lower-case names that the file holds, in any letter case."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a .npz or .mat file.")
    suffix = checks.choice(f"The ending of {path}", path.suffix, SUFFIXES)
    try:
        return (_read_npz if suffix == ".npz" else _read_mat)(path, wanted)
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen types on a damaged file
        raise InputError(
            f"{path} is cut off, damaged or not a {suffix} file ({error}). Copy or save it again."
        ) from error


def _spellings(
    path: Path, wanted: Collection[str], shapes: Iterable[tuple[str, tuple[int, ...]]]
) -> dict[str, str]:
    """Map our names to the file's, in any letter case, and check sizes before reading."""
    names: dict[str, str] = {}
    for spelt, shape in shapes:
        name = spelt.lower()
        if name in wanted:
            if name in names:
                raise InputError(f"{path} holds both {names[name]} and {spelt}; keep one.")
            check_memory(f"{path}: {spelt}, of shape {shape},", 16 * math.prod(shape))
            names[name] = spelt
    return names


def _read_npz(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = np.lib.format.read_magic(file) == (1, 0)
                    npy = np.lib.format
                    read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                    headers[member.removesuffix(".npy")] = read(file)
        variables = {}
        shapes = ((spelt, header[0]) for spelt, header in headers.items())
        for name, spelt in _spellings(path, wanted, shapes).items():
            if (dtype := headers[spelt][2]).kind not in "fiuc":
                raise InputError(f"{path}: {spelt} holds {dtype} values; give real numbers.")
            with archive.open(f"{spelt}.npy") as file:
                variables[name] = np.lib.format.read_array(file, allow_pickle=False)
        return variables


def _read_mat(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    import scipy.io

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError(f"{path} is a MATLAB 7.3 (HDF5) file; save it with the '-v7' flag.")
        _check_mat_length(file, path.stat().st_size)
    listing = scipy.io.whosmat(path)
    names = _spellings(path, wanted, ((name, shape) for name, shape, _ in listing))
    for spelt, _, kind in listing:
        if spelt in names.values() and kind in ("struct", "cell", "sparse", "char", "object"):
            raise InputError(f"{path}: {spelt} is a MATLAB {kind}; give a full numeric array.")
    if not names and (structs := [name for name, _, kind in listing if kind == "struct"]):
        raise InputError(
            f"{path} holds the struct {structs[0]}; save its fields as variables, with "
            f"save(file, '-struct', '{structs[0]}')."
        )
    content: Any = scipy.io.loadmat(path, variable_names=list(names.values()))
    return {name: content[spelt] for name, spelt in names.items()}


def _check_mat_length(file: Any, size_bytes: int) -> None:
    """Walk the variables' length tags. SciPy passes over a cut that falls in an optional one."""
    file.seek(126)
    order = {b"IM": "<u4", b"MI": ">u4"}.get(file.read(2))
    end = 128
    while order and end < size_bytes:
        file.seek(end + 4)
        end += 8 + int(np.frombuffer(file.read(4), order)[0])
    if order and end > size_bytes + 7:
        raise EOFError(f"{end - size_bytes} bytes are missing")


def network_files(source: PathLike) -> list[Path]:
    """One file, or a folder's files in the order of their names."""
    path = files.as_path("networks", source)
    if not path.exists():
        raise InputError(f"networks is {str(path)!r}, which does not exist. Check the path.")
    if not path.is_dir():
        return [path]
    found = [p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "."]
    if not found:
        raise InputError(f"networks is {str(path)!r}, a folder with no .npz or .mat file in it.")
    return sorted(found)
