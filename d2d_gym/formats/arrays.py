"""Named arrays in NumPy and MATLAB `.mat` files."""

import contextlib
import math
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.compute.limits import check_memory
from d2d_gym.formats import files
from d2d_gym.formats.files import PathLike

SUFFIXES = (".npz", ".mat")
Shape = tuple[int, ...]
_Listing = dict[str, tuple[Shape, str]]  # each variable's shape and type
_HDF5 = b"\x89HDF\r\n\x1a\n"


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


def shapes(path: Path) -> dict[str, Shape]:
    """Every variable of the file, from its headers alone."""
    return {name: shape for name, (shape, _) in _listing(path).items()}


def describe(held: Mapping[str, Shape]) -> str:
    shown = [f"{name} {shape}" for name, shape in held.items()]
    more = f" and {len(shown) - 20} more" if len(shown) > 20 else ""
    return ", ".join(shown[:20]) + more or "no arrays"


def read(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    """Those of the `wanted` lower-case names that the file holds, in any letter case."""
    listing = _listing(path)
    names: dict[str, str] = {}
    for spelt in listing:
        if (name := spelt.lower()) in wanted and names.setdefault(name, spelt) != spelt:
            raise InputError(f"{path} holds both {names[name]} and {spelt}; keep one.")
    structs = [spelt for spelt, (_, kind) in listing.items() if kind == "struct"]
    content = _load(path, listing, list(names.values()) or structs)
    return {name: content[spelt] for name, spelt in names.items()}


def read_one(path: Path, name: str) -> Array:
    return _load(path, _listing(path), [name])[name]


@contextlib.contextmanager
def _parsing(path: Path) -> Iterator[str]:
    """Yield the file's ending, and name a failure to parse it."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a .npz or .mat file.")
    suffix = checks.choice(f"The ending of {path}", path.suffix, (*SUFFIXES, ".npy"))
    try:
        yield suffix
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen types on a damaged file
        damaged = f"{path} is cut off, damaged or not a {suffix} file ({error})."
        raise InputError(_other_format(path) or f"{damaged} Copy or save it again.") from error


def _listing(path: Path) -> _Listing:
    with _parsing(path) as suffix, path.open("rb") as file:
        if suffix == ".npy":
            return {path.stem: _npy_header(file)}
        if suffix == ".npz":
            with zipfile.ZipFile(file) as archive:
                members = [name for name in archive.namelist() if name.endswith(".npy")]
                return {name[:-4]: _npy_header(archive.open(name)) for name in members}
        import scipy.io

        _check_mat_length(file, path.stat().st_size)
        return {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}


def _npy_header(file: IO[bytes]) -> tuple[Shape, str]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, "numbers" if dtype.kind in "fiuc" else str(dtype)


def _load(path: Path, listing: _Listing, names: list[str]) -> dict[str, Array]:
    with _parsing(path) as suffix:
        for name in names:
            shape, kind = listing[name]
            check_memory(f"{path}: {name}, of shape {shape},", 16 * math.prod(shape))
            if suffix != ".mat" and kind != "numbers":
                raise InputError(f"{path}: {name} holds {kind} values; give real numbers.")
            if kind == "struct":
                raise InputError(
                    f"{path} holds the struct {name}; save its fields as variables, with "
                    f"save(file, '-struct', '{name}')."
                )
            if kind in ("cell", "sparse", "char", "object", "function", "opaque"):
                raise InputError(f"{path}: {name} is a MATLAB {kind}; give a full numeric array.")
        if suffix == ".npy":
            return {name: np.load(path, allow_pickle=False) for name in names}
        if suffix == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                return {name: archive[name] for name in names}
        import scipy.io

        content: Any = scipy.io.loadmat(path, variable_names=names)
        return {name: content[name] for name in names}


def _other_format(path: Path) -> str | None:
    """What a file that did not parse really is, where its first bytes show it."""
    try:
        with path.open("rb") as file:
            head = file.read(520)
    except OSError as error:
        return f"Cannot read {path}: {error.strerror}."
    again = "Load it in MATLAB or Octave, and save it with save('-v7', file)."
    # MATLAB puts its own header first, and its early HDF5 files say "MATLAB 7.0" there.
    if _HDF5 in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
        return f"{path} is an HDF5 file, as MATLAB's -v7.3 and Octave's -hdf5 write. {again}"
    if re.search(rb"^[#%] (Created by Octave|name: )", head, re.MULTILINE):
        return f"{path} is in Octave's text format, its default. {again}"
    if head.startswith(b"Octave-1-"):
        return f"{path} is in Octave's own binary format. {again}"
    if head.startswith(b"\x1f\x8b"):
        return f"{path} is compressed with gzip. Unpack it, or save it without Octave's -zip."
    if head.startswith(b"version https://git-lfs"):
        return f"{path} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`."
    if re.fullmatch(rb"[\s,]*[-+.\d][-+.\deE\s,]+", head):
        return f"{path} is a table of text, as save -ascii writes. {again}"
    for suffix, mark in ((".npy", b"\x93NUMPY"), (".npz", b"PK\x03\x04"), (".mat", b"MATLAB 5")):
        if head.startswith(mark) and path.suffix.lower() != suffix:
            return f"{path} starts as a {suffix} file does. Give it that ending."
    return None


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
