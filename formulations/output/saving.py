"""Writing a document in its format, to a stream or to a file that is either whole or untouched."""

import hashlib
import itertools
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from formulations.errors import InputError
from formulations.output import markup
from formulations.output.document import Document
from formulations.resources import PathLike

FORMATS = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
    ".xlsx": "xlsx",
    ".csv": "csv",
    ".tsv": "tsv",
    ".json": "json",
    ".parquet": "parquet",
}
DATA_FORMATS = ("csv", "tsv", "json", "parquet")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def write(document: Document | str, format: str, stream: TextIO) -> None:
    """Write the document in a format that is text. A string is written as it is."""
    if isinstance(document, str):
        stream.write(document)
    elif format in DATA_FORMATS:
        from formulations.output.data import write_data

        write_data(stream, document, format)
    else:
        stream.write(f"{markup.RENDERERS[format](document)}\n")


def save(document: Document | str, target: Path, format: str) -> None:
    """Save the document in any of the FORMATS. A string is saved as it is."""
    with replacing(target) as scratch:
        if isinstance(document, str):
            scratch.write_text(document, encoding="utf-8", errors="replace", newline="")
        elif format == "xlsx":
            from formulations.output.workbook import write_workbook

            write_workbook(scratch, document)
        elif format == "parquet":
            from formulations.output.data import write_parquet

            write_parquet(scratch, document)
        elif format == "latex":
            scratch.write_text(markup.compilable(markup.as_latex(document)), "utf-8", "replace")
        else:
            dialect = document.data.dialect if document.data and format in ("csv", "tsv") else None
            encoding = dialect.encoding if dialect else "utf-8"
            with scratch.open("w", encoding=encoding, errors="replace", newline="") as file:
                write(document, format, file)


def save_in_folder(documents: Mapping[str, Document], folder: Path, label: str) -> list[Path]:
    """Save documents by name, in place of those that were last saved there with this label.

    A hidden file lists what was saved. No other file is replaced or removed, nor one that has been changed
    since: a document whose name such a file has gets a number. Returns the paths.
    """
    check_folder(folder)
    record, saved = folder / f".tradecredit-{label}", {}
    try:
        folder.mkdir(exist_ok=True)
        earlier = record.read_text("utf-8", "replace").splitlines() if record.exists() else []
        for path in folder.iterdir():
            if any(line.endswith(f" {path.name}") for line in earlier) and _fingerprint(path) in earlier:
                path.unlink()
        for name, document in documents.items():
            path = _free(folder / name)
            save(document, path, FORMATS[path.suffix])
            saved[path] = _fingerprint(path)
            save_text(record, "".join(f"{line}\n" for line in saved.values()))
    except OSError as error:
        raise _unwritable(folder, error) from None
    return list(saved)


def keep_copy(path: Path, label: str) -> Path:
    """Copy a file to a free name beside it, and return that."""
    copy = _free(path.with_stem(f"{path.stem}-{label}"))
    with replacing(copy) as scratch:
        shutil.copy2(path, scratch)
    return copy


def _free(wanted: Path) -> Path:
    others = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([wanted], others) if not os.path.lexists(path))


def _fingerprint(path: Path) -> str:
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.name}"


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that cannot be made or written in."""
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file; name a folder, or leave out the / at the end")
    check_target(folder / ".tradecredit" if os.path.isdir(folder) else folder)


def check_room(format: str, rows: int) -> None:
    """Refuse, before the rows are solved, a format in which they could not be written afterwards."""
    from formulations.tables.files import limits, reading

    if format == "parquet":
        reading.parquet()
    if format == "xlsx" and rows >= limits.MOST_WORKBOOK_ROWS:
        raise InputError(
            f"a sheet holds {limits.MOST_WORKBOOK_ROWS - 1:,} items, not {rows:,}; write .csv or .parquet"
        )


def check_figure_path(path: PathLike) -> Path:
    """The path, once it is clear that a figure can be saved there."""
    advice = "a plot is saved as PNG, SVG or PDF; end the name in .png, .svg or .pdf"
    return checked_path(path, FIGURE_SUFFIXES, advice)


def checked_path(path: PathLike, suffixes: Collection[str], advice: str, *sources: Path) -> Path:
    """A user's path, once it is clear that it has one of the suffixes and passes `check_target`."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: {advice}")
    check_target(Path(path).expanduser(), *sources)
    return Path(path).expanduser()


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
    if os.path.exists(target) and not os.path.isfile(target):
        return
    # Only trying shows a read-only disk, a name that is too long, or another program's lock.
    try:
        tempfile.TemporaryFile(dir=Path(os.path.realpath(target)).parent).close()
        with suppress(FileNotFoundError):
            os.close(os.open(target, os.O_WRONLY))
    except OSError as error:
        raise _unwritable(target, error) from None


def _unwritable(target: Path, error: OSError) -> InputError:
    said = f"{target} cannot be written: {error.strerror or error}"
    is_locked = isinstance(error, PermissionError) and os.path.exists(target)
    return InputError(f"{said}. Is it open in another program?" if is_locked else said)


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
        raise _unwritable(target, error) from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


def save_text(target: Path, text: str) -> None:
    """Save text as UTF-8."""
    save(text, target, "text")
