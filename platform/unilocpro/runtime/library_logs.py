"""Keep the libraries' logs off the user's screen, unless UNILOCPRO_DEBUG asks for them."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LIBRARIES = {"ray", "mlflow", "alembic", "optuna", "tensorflow", "absl", "matplotlib", "urllib3", "botocore"}
_BELOW_EVERY_HANDLER = logging.NOTSET - 1


def debugging() -> bool:
    return bool(os.environ.get("UNILOCPRO_DEBUG"))


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Ray's libraries reset their loggers' levels and handlers as they start, so their records are demoted instead."""
    make_record = logging.getLogRecordFactory()
    active = not debugging()

    def demoted(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make_record(*arguments, **keywords)
        if active and str(record.name).partition(".")[0] in _LIBRARIES and record.levelno < logging.CRITICAL:
            record.levelno = _BELOW_EVERY_HANDLER
        return record

    logging.setLogRecordFactory(demoted)
    try:
        yield
    finally:
        # A library may have wrapped ours in a factory of its own, which has to stay.
        active = False
        if logging.getLogRecordFactory() is demoted:
            logging.setLogRecordFactory(make_record)
