"""Writing files so that a failure or a slip of the hand loses nothing."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from tracker.errors import InputError


@contextlib.contextmanager
def drafting(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """An empty file that takes the place of `path` once it is whole. None of the `inputs` may be replaced."""
    if any(each is not None and each.exists() and path.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"{path} is also an input, and would be overwritten")
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(b"")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[BinaryIO]:
    with drafting(path, inputs) as draft, open(draft, "wb") as stream:
        yield stream


def refuse_existing(path: Path | None) -> None:
    """For files that cannot be made again, such as a site that someone has edited."""
    if path is not None and path.exists():
        raise InputError(f"{path} exists already: name a new file")


def write_or_print(path: Path | None, text: str) -> None:
    if path is None:
        print(text, end="")
    else:
        with replacing(path) as stream:
            stream.write(text.encode())
