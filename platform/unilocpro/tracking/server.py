"""Which MLflow to use, and whether it answers. Importing this does not import MLflow."""

import os
import re
import urllib.error
import urllib.request
from urllib.parse import urlsplit

from unilocpro.errors import UserError
from unilocpro.storage.places import home

_PATIENCE_S = 10


def tracking_uri(named: str | None) -> str:
    """The URI that the user named, checked, or else the embedded database's."""
    uri = named or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{home() / 'mlflow.db'}"
    if uri.startswith(("http://", "https://")):
        check_server(uri)
    elif not uri.startswith(("sqlite:////", "postgresql", "mysql", "mssql")):
        raise UserError(
            "tracking.uri must be a server (http://...), or a database such as sqlite:////absolute/path.db"
        )
    return uri


def without_credentials(uri: str) -> str:
    parts = urlsplit(uri)
    return uri.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)


def cause_of(error: Exception) -> str:
    """On one line, and without the credentials of the addresses that MLflow's client quotes."""
    return re.sub(r"(?<=://)[^/\s]*@", "", " ".join(str(error).split()))


def refusal(uri: str, error: Exception, action: str = "use") -> str:
    """The message for an `error` of MLflow's client, with the remedy where the server's answer shows one."""
    address = without_credentials(uri)
    cause = cause_of(error)[:500]
    message = f"cannot {action} MLflow at {address}: {cause.rstrip('.')}"
    if "Invalid Host header" in cause:
        return f"{message}. Add {urlsplit(address).netloc} to the server's --allowed-hosts"
    if "error code 401" in cause or "UNAUTHENTICATED" in cause:
        return (
            f"{message}. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN"
        )
    return message


def check_server(uri: str) -> None:
    """Ask once and briefly: MLflow's own client would retry for minutes."""
    address = without_credentials(uri)
    try:
        urllib.request.urlopen(f"{address.rstrip('/')}/health", timeout=_PATIENCE_S).close()
    except urllib.error.HTTPError:
        # Something answers; what it wants of us is for the client to find out.
        return
    except (OSError, ValueError) as error:
        raise UserError(f"the MLflow server {address} (tracking.uri) does not answer: {error}") from None
