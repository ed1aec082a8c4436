import threading

import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from pyarrow.fs import FileSelector
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from unilocpro.storage.folder import Folder


@pytest.fixture
def outage():
    return threading.Event()


@pytest.fixture
def bucket(outage):
    """On an S3 server on loopback, which refuses the parts of an upload during an outage."""
    s3 = DomainDispatcherApplication(create_backend_app)

    def serve(environment, respond):
        if not (outage.is_set() and "partNumber" in environment["QUERY_STRING"]):
            return s3(environment, respond)
        Request(environment).get_data()
        return Response("<Error><Code>AccessDenied</Code></Error>", 403)(environment, respond)

    server = make_server("127.0.0.1", 0, serve, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = (
        f"scheme=http&endpoint_override=127.0.0.1:{server.port}&region=us-east-1&allow_bucket_creation=true"
    )
    folder = Folder(f"s3://test:test@results/work?{options}")
    folder.filesystem.create_dir("results")
    yield folder
    server.shutdown()


@pytest.mark.parametrize(
    ("content", "failure"), [(b"third", OSError), (object(), TypeError)], ids=["server", "client"]
)
def test_a_failed_write_leaves_the_old_object_and_nothing_else(bucket, outage, content, failure):
    bucket.write("a", b"first")
    bucket.write("a", b"second")
    if failure is OSError:
        outage.set()
    with pytest.raises(failure):
        bucket.write("a", content)
    assert bucket.read("a") == b"second"
    assert [entry.base_name for entry in bucket.filesystem.get_file_info(FileSelector(bucket.path))] == ["a"]
