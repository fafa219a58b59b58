"""Steps of writing a file that hold between machines which share a disk, where locks may not."""

import contextlib
import errno
import hashlib
import itertools
import os
import shutil
import stat
import time
from collections.abc import Callable, Iterable, Iterator

from meshlod.storage import notices
from meshlod.storage.store import temporary_name

TURN_SECONDS = 10
"""A writer that has held its turn at a file for this long is taken to have been killed."""

_NO_LINKS = (errno.EPERM, errno.EACCES, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EMLINK)
_ACCESS_LIST = "system.posix_acl_access"


@contextlib.contextmanager
def staged(path: str, chunks: Iterable[bytes]) -> Iterator[str]:
    """A complete temporary file beside `path`, which is removed afterwards unless it was renamed."""
    folder = os.path.dirname(path)
    temporary = os.path.join(folder, temporary_name())
    try:
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        with open(temporary, "xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        yield temporary
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def put_in_place(temporary: str, path: str) -> None:
    if os.path.basename(path) == "info":
        # After a power cut, `info` must not be there without what it describes.
        _sync_folder(os.path.dirname(path))
    os.replace(temporary, path)


def keep_access(temporary: str, path: str) -> None:
    """Give a new file the owner, group, mode and access list of the one that it will replace, if any."""
    try:
        old = os.stat(path)
    except OSError:
        return
    if os.name == "posix":
        for owner in (old.st_uid, -1):  # Only root can give a file away.
            with contextlib.suppress(OSError):
                os.chown(temporary, owner, old.st_gid)
                break
    with contextlib.suppress(OSError):
        os.chmod(temporary, stat.S_IMODE(old.st_mode))
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):
            os.setxattr(temporary, _ACCESS_LIST, os.getxattr(path, _ACCESS_LIST))
    group_has_more = (old.st_mode >> 3) & ~old.st_mode & 0o7
    if group_has_more and os.stat(temporary).st_gid != old.st_gid:
        notices.note(
            f"Files replaced in {os.path.dirname(path)} could not keep their group ({old.st_gid}), "
            "so its members may have lost access. Restore it with chgrp."
        )


def link_if_absent(temporary: str, path: str) -> os.stat_result | None:
    """Give a file a second name, and return its status there; None if the name is taken."""
    try:
        os.link(temporary, path)
    except FileExistsError:
        # NFS repeats a request whose answer was lost, and then reports our own link as being in the way.
        if os.stat(temporary).st_nlink < 2:
            return None
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        return _copy_if_absent(temporary, path)
    return os.stat(temporary)


def swap(temporary: str, path: str, version: str, unchanged: Callable[[], bool]) -> os.stat_result | None:
    """Put a file in place of `path` if that is `unchanged`, and return its status.

    Writers who expect the same `version` take turns: each must first give its file a name that is made from
    the version. Renaming it to `path` both publishes it and ends the turn.
    """
    _make_later(temporary, path)
    for abandoned in itertools.count():
        digest = hashlib.sha256(os.fsencode(f"{os.path.basename(path)}/{version}/{abandoned}")).hexdigest()
        turn = os.path.join(os.path.dirname(path), f".meshlod-{digest[:16]}.tmp")
        deadline = time.monotonic() + TURN_SECONDS
        while time.monotonic() < deadline:
            if status := link_if_absent(temporary, turn):
                try:
                    if unchanged():
                        keep_access(turn, path)
                        put_in_place(turn, path)
                        return status
                except OSError:
                    os.unlink(turn)
                    raise
                os.unlink(turn)
                return None
            if not unchanged():
                return None
            time.sleep(0.02)
    raise AssertionError


def fresh_status(path: str) -> os.stat_result | None:
    """Opening a file makes NFS ask its server, where `stat` may answer from a cache."""
    try:
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except PermissionError:
        return os.stat(path)
    try:
        return os.fstat(descriptor)
    finally:
        os.close(descriptor)


def clock(folder: str) -> float:
    """The time by the clock that stamps a folder's files, which on a network disk is the server's."""
    try:
        with staged(os.path.join(folder, "clock"), []) as temporary:
            return os.stat(temporary).st_mtime
    except OSError:
        return time.time()


def _copy_if_absent(temporary: str, path: str) -> os.stat_result | None:
    try:
        with open(temporary, "rb") as source, open(path, "xb") as target:
            shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())
    except FileExistsError:
        return None
    with contextlib.suppress(OSError):
        status = os.stat(temporary)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return os.stat(path)


def _make_later(temporary: str, path: str) -> None:
    """Versions are told apart by their times, which some disks keep only to a second or two."""
    old = fresh_status(path)
    for step in (10**3, 10**9, 2 * 10**9):
        if old and 0 <= old.st_mtime_ns - os.stat(temporary).st_mtime_ns < 60 * 10**9:
            with contextlib.suppress(PermissionError):
                os.utime(temporary, ns=(old.st_atime_ns, old.st_mtime_ns + step))


def _sync_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # Some network file systems cannot.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
