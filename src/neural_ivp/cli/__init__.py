"""The `neural-ivp` command."""

import errno
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from neural_ivp._errors import InputError


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        # A Greek name must not crash a run whose terminal can't show it.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Do what the arguments ask, and return the exit status."""
    try:
        from neural_ivp.cli.command import dispatch  # here, so that an early Ctrl-C is caught

        return dispatch(arguments)
    except InputError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("interrupted.", 128 + signal.SIGINT)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        if error.errno not in _REMEDIES:
            raise
        path = error.filename or "the run's files"
        return _fail(f"can't write {path}: {error.strerror}. {_REMEDIES[error.errno]}", 1)


_REMEDIES = {
    **dict.fromkeys(
        (errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space, or choose another folder."
    ),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EROFS, errno.EISDIR), "Choose another folder."
    ),
}


def _fail(message: str, status: int) -> int:
    print(f"neural-ivp: {message}", file=sys.stderr)
    return status
