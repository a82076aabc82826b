"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft that replaces `path` if the block succeeds, and takes over its permissions."""
    target = Path(os.path.realpath(path))
    # In a folder of its own the draft has the final name, which zip and gzip write into it.
    draft = target.with_name(f".draft-{secrets.token_hex(4)}") / target.name
    try:
        draft.parent.mkdir(0o700 if os.name == "posix" else 0o777)  # Windows would hand it down
        yield draft
        with draft.open("rb+") as file:
            with suppress(OSError, AttributeError):  # a new file, or not ours to give away
                os.chown(draft, -1, target.stat().st_gid)
                os.chown(draft, target.stat().st_uid, -1)
            with suppress(OSError):
                shutil.copymode(target, draft)
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename is None or draft.parent.name in str(error.filename):
            raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
        raise
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
