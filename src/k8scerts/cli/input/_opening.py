"""Opening a file, or standard input, so that it can be read more than once."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from k8scerts._documents import BLOCK, LARGEST_FILE, UnreadableError

STDIN = "-"


@contextmanager
def opened(name: str) -> Iterator[IO[bytes]]:
    """A file that can be read more than once. Raises `UnreadableError`, also while it is open."""
    try:
        if name == STDIN:
            if sys.stdin is None:
                raise OSError("standard input is closed")
            with _spooled(sys.stdin.buffer) as copy:
                yield copy
        else:
            with open(name, "rb", buffering=0) as file:
                if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                    yield file
                else:
                    with _spooled(file) as copy:
                        yield copy
    except (OSError, UnicodeEncodeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise UnreadableError(f"cannot read it: {cause.lower()}", "check the path") from None


@contextmanager
def _spooled(pipe: IO[bytes]) -> Iterator[IO[bytes]]:
    """A large stream goes to a temporary file that has no name, and that only we can read."""
    from tempfile import SpooledTemporaryFile

    with SpooledTemporaryFile(8 * BLOCK) as copy:
        while copy.tell() <= LARGEST_FILE and (block := pipe.read(BLOCK)):
            copy.write(block)
        yield copy


def read_whole(file: IO[bytes], most: int) -> bytes | None:
    """None if the file is larger."""
    file.seek(0)
    data = file.read(most + 1)
    return data if len(data) <= most else None
