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
    """Open a file that can be read more than once. Seek to its start before each reading.

    Raises:
        UnreadableError: It cannot be opened, or reading it fails while it is open.
    """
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
    """Copy a stream to something that can seek. It stops once the copy is over the size limit.

    A large stream goes to a temporary file that has no name, and that only we can read.
    """
    from tempfile import SpooledTemporaryFile

    with SpooledTemporaryFile(8 * BLOCK) as copy:
        while copy.tell() <= LARGEST_FILE:
            block = pipe.read(BLOCK)
            if not block:
                break
            copy.write(block)
        yield copy
