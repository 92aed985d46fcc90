"""Writes a file atomically, and leaves it as private as it was."""

import errno
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write a draft beside the file and rename it, so that a failure leaves the old file whole.

    The draft has the old file's owner, group and permissions before it has any content. A file
    whose owner, group or other names a draft could not take is written in place.
    """
    final = Path(path).expanduser().resolve()
    draft = final.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        old = final.stat() if final.exists() else None
        if old and not (old.st_mode & 0o222 and os.access(final, os.W_OK)):
            raise PermissionError(errno.EACCES, "The file is read-only, so it was not saved over")
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        written = draft if old is None or _takes_over(draft, final) else final
        with written.open("w", encoding="utf-8") as file:
            file.write(text)
            if written == draft:
                file.flush()
                os.fsync(file.fileno())
        if written == draft:
            os.replace(draft, final)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _takes_over(draft: Path, final: Path) -> bool:
    """Give the draft the owner, group and permissions of the file. False if it cannot stand in."""
    old, new = final.stat(), draft.stat()
    if final.is_file() and old.st_nlink == 1:
        with suppress(PermissionError):
            if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                os.chown(draft, old.st_uid, old.st_gid)
            shutil.copystat(final, draft)
            return True
    return False
