"""Where compiled code is kept, and making sure that what lies there can be loaded."""

import contextlib
import functools
import hashlib
import os
import pickletools
import shutil
import tempfile
import zlib
from pathlib import Path

_ALSO_COMPILED = ("flags.py", "messages.py", "protocol.py", "timing.py", "tuning.py", "geography.py")
_ROOM = 30 << 20  # bytes that a whole cache may need
_PICKLES = {".nbi": 2, ".nbc": 1}  # in each of numba's files


@functools.cache
def compiled_sources() -> dict[Path, bytes]:
    sources = {path: path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))}
    return {
        path: text
        for path, text in sources.items()
        if b"\nfrom tracker.compiled import" in text or path.name in ("compiled.py", *_ALSO_COMPILED)
    }


@functools.cache
def source_digest() -> str:
    """Of the whole package, so it differs between any two versions."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@functools.cache
def cache_folder() -> Path | None:
    """A folder named after all compiled source, since numba misses edits to a callee's file.

    Damaged files in it are deleted, since numba would fail on them at every start.
    """
    digest = hashlib.sha256(b"".join(compiled_sources().values()))
    try:
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(home, "range-tracker", digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _delete_damaged(folder)
        return folder if any(folder.glob("done-*")) or shutil.disk_usage(folder).free > _ROOM else None
    except (OSError, RuntimeError):
        return None


def cached_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*/*") if path.suffix in _PICKLES)


def _delete_damaged(folder: Path) -> None:
    """Reading the pickles takes a sixth of a start, so a checksum of the last that were all whole is kept."""
    paths = cached_files(folder)
    checksum = 0
    for path in paths:
        with contextlib.suppress(OSError):
            checksum = zlib.crc32(os.fsencode(path.name) + path.read_bytes(), checksum)
    mark = folder / f"whole-{checksum:08x}"
    if mark.exists():
        return
    damaged = [path for path in paths if not _is_whole(path)]
    for path in (*damaged, *folder.glob("whole-*")):
        path.unlink(missing_ok=True)
    if not damaged:
        with contextlib.suppress(OSError):  # a whole cache on a full disk is still of use
            mark.touch()


def _is_whole(path: Path) -> bool:
    with contextlib.suppress(ValueError, OSError, MemoryError, OverflowError), open(path, "rb") as stream:
        for _ in range(_PICKLES[path.suffix]):
            for _ in pickletools.genops(stream):
                pass
        return not stream.read(1)
    return False
