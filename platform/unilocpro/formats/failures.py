"""Turns a library's failure on a user's file into a message that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from unilocpro.errors import UserError


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Guard the calls that parse `path`. Parsers raise nearly every type of exception on damaged bytes."""
    try:
        yield
    except (UserError, ImportError, MemoryError):
        raise
    except FileNotFoundError:
        raise UserError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise UserError(f"{path} is a folder, not {kind}") from None
    except PermissionError:
        raise UserError(f"{path}: no permission to read it") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise UserError(f"{path} is truncated, damaged or not {kind} ({cause})") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None


def pickle_refusal(path: Path | str) -> UserError:
    return UserError(
        f"{path} holds a pickle (Python objects), which is never loaded because it can run code; "
        "save one numeric array with numpy.save"
    )
