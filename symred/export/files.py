"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from symred.errors import ExportError


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target and rename, so that a failure leaves an existing file as it was."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():  # such as /dev/stdout, which cannot be replaced
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data)
    except OSError as problem:
        raise ExportError(f"Cannot write {path}: {problem.strerror}.") from None
    return Path(path)


def _replace(target: Path, data: bytes) -> None:
    draft = target.parent / f".symred-{secrets.token_hex(6)}.tmp"
    try:
        with draft.open("xb") as file:
            file.write(data)
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
