"""Decode compresso and crackle in a child process, since both libraries can crash on a damaged chunk.

This file is also that process's script, so it imports nothing of meshlod's.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module

import numpy as np

_LONGEST_SECONDS = 300

_lock = threading.Lock()
_children: dict[int, "subprocess.Popen[bytes]"] = {}
"""By the id of the parent, which differs after a fork."""


def decode(encoding: str, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """The (x, y, z) labels. Raises ValueError with the cause."""
    with _lock:
        child = _children.get(os.getpid())
        if child is None or child.poll() is not None:
            pipe, command = subprocess.PIPE, [sys.executable, "-P", __file__]
            child = _children[os.getpid()] = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
        assert child.stdin and child.stdout
        answer: np.ndarray | str = "its decoder crashed on it"
        watch = threading.Timer(_LONGEST_SECONDS, child.kill)
        watch.start()
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                pickle.dump((encoding, data, shape), child.stdin)
                child.stdin.flush()
                answer = pickle.load(child.stdout)
        finally:
            watch.cancel()
            if isinstance(answer, str):  # Its memory may be corrupted.
                _stop()
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer


@atexit.register
def _stop() -> None:
    if child := _children.pop(os.getpid(), None):
        with suppress(OSError), child:
            child.kill()


def _decoded(encoding: str, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
    codec = import_module(encoding)
    header = codec.header(data)
    header = header if isinstance(header, dict) else vars(header)
    if (found := (header["sx"], header["sy"], header["sz"])) != shape:
        raise ValueError(f"it has the shape {found}, not {shape}")
    if encoding == "compresso":
        return codec.decompress(data).reshape(shape, order="F")
    # Decoding checks the outlines against their checksums, but not the labels that fill them.
    parts = codec.codec
    if header["format_version"] and parts.labels_crc(data) != parts.crc32c(parts.raw_labels(data)):
        raise ValueError("its labels do not match their checksum")
    return codec.decompress(data, parallel=1).reshape(shape, order="F")


def _serve() -> None:
    """Ends when the parent does, which closes the pipe."""
    requests, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            answer: np.ndarray | str = _decoded(*request)
        except Exception as error:  # Each codec has errors of its own.
            answer = str(error) or type(error).__name__
        pickle.dump(answer, answers, protocol=5)
        answers.flush()


if __name__ == "__main__":
    _serve()
