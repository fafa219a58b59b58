"""An S3 bucket on 127.0.0.1 that counts the requests that it gets."""

import contextlib
import logging
import threading
from collections import Counter

_KEYS = {"aws_access_key_id": "benchmark", "aws_secret_access_key": "benchmark"}
_NAME = "benchmark"


class CountingBucket:
    def __init__(self, endpoint, requests, no_secrets):
        import boto3

        self.url, self.requests = f"s3://{endpoint}/{_NAME}", requests
        self.variables = {name.upper(): key for name, key in _KEYS.items()}
        self.variables |= dict.fromkeys(("CLOUD_VOLUME_DIR", "CLOUD_FILES_DIR"), str(no_secrets))
        self._client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **_KEYS)
        self._client.create_bucket(Bucket=_NAME)

    def upload(self, folder, name):
        for path in folder.rglob("*"):
            if path.is_file():
                key = f"{name}/{path.relative_to(folder)}"
                self._client.put_object(Bucket=_NAME, Key=key, Body=path.read_bytes())
        return f"{self.url}/{name}"

    def keys(self, prefix):
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=_NAME, Prefix=prefix)
        return [item["Key"] for page in pages for item in page.get("Contents", ())]


@contextlib.contextmanager
def counting_bucket(no_secrets):
    """`no_secrets` is an empty folder, so that the user's own keys are not sent."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto, requests, counting = DomainDispatcherApplication(create_backend_app), Counter(), threading.Lock()

    def count_and_serve(request, respond):
        with counting:
            requests["LIST" if "list-type" in request["QUERY_STRING"] else request["REQUEST_METHOD"]] += 1
        return moto(request, respond)

    server = make_server("127.0.0.1", 0, count_and_serve, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield CountingBucket(f"http://127.0.0.1:{server.server_port}", requests, no_secrets)
    finally:
        server.shutdown()
        server.server_close()
