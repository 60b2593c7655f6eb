"""One file of JSON and numeric arrays. Reading it runs no code and takes bounded memory."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.decoding.base import Arrays
from drivers.errors import InputError

MAX_UNPACKED_BYTES = 512 << 20
_MAX_JSON_BYTES = 1 << 20
_MAX_ENTRIES = 4096
_JSON_NAME = "model.json"


def pack(document: dict[str, Any], arrays: Arrays) -> bytes:
    """Return a ZIP file that `numpy.load` can open too. The same content gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_JSON_NAME), json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, np.asarray(array, order="C"), allow_pickle=False)
    if buffer.tell() > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The model would be over {MAX_UNPACKED_BYTES >> 20} MiB. Use fewer channels or bands."
        )
    return buffer.getvalue()


def unpack(path: Path | io.BytesIO) -> tuple[Any, Arrays]:
    """Return the document and the arrays. Damage fails the ZIP checksums."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        if (
            len(entries) > _MAX_ENTRIES
            or sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES
            or archive.getinfo(_JSON_NAME).file_size > _MAX_JSON_BYTES
        ):
            raise ValueError(f"it unpacks past the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        # Other methods of compression inflate without regard to the declared size.
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise ValueError("it is compressed in an unknown way")
        contents = {}
        for entry in entries:
            with archive.open(entry) as file:
                contents[entry.filename] = file.read(entry.file_size)
    document = json.loads(contents.pop(_JSON_NAME))
    return document, {
        name.removesuffix(".npy"): _array(name, raw) for name, raw in contents.items()
    }


def _array(name: str, content: bytes) -> np.ndarray:
    # `numpy.load` would allocate whatever shape the header claims.
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if (
        dtype.kind not in "biuf"
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError(f"{name} is not an array of numbers of the size it claims")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if is_fortran else "C").copy()
