"""Networks in `.npz` and MATLAB `.mat` files."""

import math
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym import checks, files
from d2d_gym.checks import InputError
from d2d_gym.files import PathLike
from d2d_gym.jit import Array
from d2d_gym.radio.limits import check_memory
from d2d_gym.radio.network import REQUIRED, SHAPES, Network

FORMAT_VERSION = 1
SUFFIXES = (".npz", ".mat")


def save_network(network: Network, target: PathLike, overwrite: bool) -> None:
    path = files.as_path("path", target)
    suffix = checks.choice(f"The ending of {path}", path.suffix, SUFFIXES)
    files.refuse_existing(path, overwrite)
    variables = {name: value for name in SHAPES if (value := getattr(network, name)) is not None}
    variables["format_version"] = FORMAT_VERSION
    with files.atomic(path) as scratch:
        if suffix == ".npz":
            with scratch.open("wb") as file:
                np.savez(file, **variables)
        else:
            import scipy.io

            # Compression adds checksums.
            scipy.io.savemat(scratch, variables, appendmat=False, do_compression=True)


def load_network(source: PathLike) -> Network:
    path = files.as_path("path", source)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a .npz or .mat file.")
    suffix = checks.choice(f"The ending of {path}", path.suffix, SUFFIXES)
    reader: Callable[[Path], dict[str, Array]] = _read_npz if suffix == ".npz" else _read_mat
    try:
        variables = reader(path)
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen types on a damaged file
        raise InputError(
            f"{path} is cut off, damaged or not a {suffix} file ({error}). Copy or save it again."
        ) from error
    version = np.ravel(variables.pop("format_version", FORMAT_VERSION)).tolist()
    header = {"format": "network", "format_version": version[0] if version else None}
    files.check_format(path, header, "network", FORMAT_VERSION)
    if missing := [name for name in REQUIRED if name not in variables]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}. Save each under that name; if it did, the file "
            "is cut off."
        )
    try:
        return Network(**_restore_shapes(variables))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def _wanted(path: Path, shapes: Iterable[tuple[str, tuple[int, ...]]]) -> dict[str, str]:
    """Map our names to the file's, in any letter case, and check sizes before reading."""
    names: dict[str, str] = {}
    for spelt, shape in shapes:
        name = spelt.lower()
        if name in SHAPES or name == "format_version":
            if name in names:
                raise InputError(f"{path} holds both {names[name]} and {spelt}; keep one.")
            check_memory(f"{path}: {spelt}, of shape {shape},", 16 * math.prod(shape))
            names[name] = spelt
    return names


def _read_npz(path: Path) -> dict[str, Array]:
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
        for name, spelt in _wanted(path, ((k, v[0]) for k, v in headers.items())).items():
            if (dtype := headers[spelt][2]).kind not in "fiuc":
                raise InputError(f"{path}: {spelt} holds {dtype} values; give real numbers.")
            with archive.open(f"{spelt}.npy") as file:
                variables[name] = np.lib.format.read_array(file, allow_pickle=False)
        return variables


def _read_mat(path: Path) -> dict[str, Array]:
    import scipy.io

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError(f"{path} is a MATLAB 7.3 (HDF5) file; save it with the '-v7' flag.")
        _check_mat_length(file, path.stat().st_size)
    listing = scipy.io.whosmat(path)
    names = _wanted(path, ((name, shape) for name, shape, _ in listing))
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


def _restore_shapes(variables: dict[str, Array]) -> dict[str, Any]:
    """MATLAB has no one-dimensional arrays, and drops trailing dimensions of length one."""
    gain = variables["pair_gain"]
    if gain.ndim < 3 and 1 in (*gain.shape, 1, 1)[:2]:  # one pair
        gain = gain.reshape(-1, 1, 1)
    elif gain.ndim == 2 and gain.shape[0] == gain.shape[1]:  # one subchannel
        gain = gain[None]
    restored: dict[str, Any] = variables | {"pair_gain": gain}
    if gain.ndim == 3:
        sizes = {"N": gain.shape[0], "K": gain.shape[1], "2": 2, "C": 1}
        for name, array in restored.items():
            shape = tuple(sizes[axis] for axis in SHAPES[name])
            if [n for n in array.shape if n != 1] == [n for n in shape if n != 1]:
                restored[name] = array.reshape(shape)
    return {name: array for name, array in restored.items() if array.size or name in REQUIRED}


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
