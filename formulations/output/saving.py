"""Writing a file so that it is either whole or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError


def check_target(target: Path, *sources: Path) -> None:
    """Refuse, before any work is done, a target that cannot be written or is one of the inputs."""
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder; name a file to write")
    if not os.path.isdir(target.parent):
        raise InputError(f"{target} cannot be written: the folder {target.parent} does not exist")
    if os.path.exists(target) and any(target.samefile(source) for source in sources):
        raise InputError(f"{target} is the input file, which is never overwritten; choose another name")
    # Renaming would replace a read-only file without a word.
    if os.path.isfile(target) and not os.access(target, os.W_OK):
        raise InputError(f"{target} is read-only; choose another name")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A scratch path with the target's suffix. It takes the target's place only if the block ends well."""
    check_target(target)
    real = Path(os.path.realpath(target))
    scratch = real.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            # A device or a pipe must be written to, not replaced.
            yield target
            return
        yield scratch
        if real.exists():
            shutil.copymode(real, scratch)
        os.replace(scratch, real)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{target} cannot be written: {reason}. Is it open in another program?") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


def save_text(target: Path, text: str) -> None:
    with replacing(target) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")
