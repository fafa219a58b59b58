"""Buckets that are public, that charge their readers, or that live on another server."""

from types import SimpleNamespace

import pytest
from botocore.awsrequest import AWSResponse
from botocore.exceptions import EndpointConnectionError
from botocore.httpsession import URLLib3Session
from cloudfiles import paths

from meshlod.errors import StorageError
from meshlod.storage import forget_stores, notices, open_store
from support.web import static_server


@pytest.fixture
def public(s3):
    for key in ("volume/info", "volume/8_8_8/chunk"):
        s3.put(key, b"x")
        s3.make_public(key)
    return s3


def test_denied_means_missing_only_within_a_readable_dataset(public):
    public.deny_listing()
    for top in (public.url, f"{public.endpoint}/{public.name}"):
        chunks = open_store(f"{top}/volume/8_8_8")
        assert not chunks.can_list()
        assert chunks.read("absent") is chunks.stat("absent") is None
        assert chunks.read("chunk") == b"x"
        for name in ("info", "chunk"):
            with pytest.raises(StorageError, match="access is denied"):
                open_store(f"{top}/private").read(name)
    assert "denies access to missing files" in notices.drain()[0]
    public.rule = lambda request: (403, "AccessDenied")
    with pytest.raises(StorageError, match="access is denied"):
        chunks.read("chunk")


def test_denied_is_an_error_where_missing_files_are_told_apart(public):
    public.put("volume/private", b"x")
    store = open_store(f"{public.endpoint}/{public.name}/volume")
    assert store.read("info") == b"x"
    with pytest.raises(StorageError, match="access is denied"):
        store.read("private")


def test_a_web_server_s_denial_is_missing_once_info_is_there(tmp_path):
    with static_server(tmp_path, missing=403) as url:
        with pytest.raises(StorageError, match="access is denied"):
            open_store(url).read("0.shard")
        (tmp_path / "info").write_text("{}")
        assert open_store(url).read("0.shard") is None
    notices.drain()


@pytest.mark.parametrize("first", ["stat", "read", "entries"])
def test_keys_of_another_server_are_left_out_for_reading(public, first):
    public.rule = lambda request: (403, "InvalidAccessKeyId") if "HTTP_AUTHORIZATION" in request else None
    store, said = open_store(f"{public.url}/volume"), []
    with notices.listening(said.append):
        assert list(store.entries()) if first == "entries" else getattr(store, first)("info")
    assert said == [f"{public.url} does not know the access key at hand, so it is read without one."]
    with pytest.raises(StorageError, match="does not know the access key"):
        store.probe(write=True)


@pytest.mark.parametrize("entry", ["{name}", "other, {url}/volume"])
def test_an_anonymous_bucket_is_sent_no_keys(public, monkeypatch, entry):
    public.put("private", b"x")
    assert open_store(public.url).read("private") == b"x"
    monkeypatch.setenv("MESHLOD_ANONYMOUS", entry.format(name=public.name, url=public.url))
    assert open_store(public.url).read("volume/info") == b"x"
    with pytest.raises(StorageError, match="listed under `anonymous`"):
        open_store(public.url).read("private")


def test_every_request_to_s3_agrees_to_pay(s3, monkeypatch):
    s3.rule = lambda request: None if request.get("HTTP_X_AMZ_REQUEST_PAYER") else (403, "AccessDenied")
    store = open_store(s3.url)
    with pytest.raises(StorageError, match="access is denied"):
        store.probe(write=False)
    monkeypatch.setenv("MESHLOD_REQUESTER_PAYS", "true")
    store.probe(write=True)
    assert [store.write("a", b"x")] == list(store.entries())
    assert store.read("a") == b"x"


def test_requests_to_google_name_the_project_that_pays(s3, monkeypatch):
    queries = []
    s3.rule = lambda request: queries.append(request["QUERY_STRING"])
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", s3.endpoint)  # Only its gate answers.
    monkeypatch.setenv("MESHLOD_REQUESTER_PAYS", "true")
    monkeypatch.setenv("MESHLOD_BILLING_PROJECT", "our-lab")
    assert open_store("gs://bucket").read("a") is open_store("gs://bucket").stat("a") is None
    assert ["userProject=our-lab" in query for query in queries] == [True, True]


@pytest.mark.parametrize("token", [None, "always the same"])
def test_a_listing_cut_short_is_an_error(s3, token):
    def cut(parsed, **_):
        parsed.update(IsTruncated=True, NextContinuationToken=token)

    def forget_token(params, **_):
        params.pop("ContinuationToken", None)

    store = open_store(s3.url)
    store.client().meta.events.register("after-call.s3.ListObjectsV2", cut)
    store.client().meta.events.register("provide-client-params.s3.ListObjectsV2", forget_token)
    with pytest.raises(StorageError, match="cut the listing short"):
        list(store.entries())


def test_the_viewer_s_source(s3, tmp_path, monkeypatch):
    def source(url):
        forget_stores()
        return open_store(url).viewer_url().removeprefix("precomputed://")

    assert source("s3://b/x y") == f"{s3.endpoint}/b/x%20y"
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # No request is sent below.
    forget_stores()
    assert open_store("s3://b/x").usual_viewer_url() == "precomputed://s3://b/x"
    assert source("gs://b") == "gs://b"
    assert source("s3://https://host:9000/b//x") == "https://host:9000/b/x"
    paths.add_alias("lab", "s3://https://lab.example/")
    try:
        assert source("lab://b/x") == "https://lab.example/b/x"
    finally:
        paths.remove_alias("lab")
    (tmp_path / "config").write_text("[profile lab]\nendpoint_url = https://config.example\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    assert source("s3://b/x") == "https://config.example/b/x"
    assert open_store(tmp_path).viewer_url() is None


@pytest.mark.parametrize(
    ("bucket", "region", "status", "expected"),
    [
        ("old-region", "eu-west-1", 200, "s3://old-region"),
        ("with.dots", "us-west-2", 403, "https://s3.us-west-2.amazonaws.com/with.dots"),
        ("new-region", "eu-south-1", 200, "https://new-region.s3.eu-south-1.amazonaws.com"),
        ("in-china", "cn-north-1", 403, "https://in-china.s3.cn-north-1.amazonaws.com.cn"),
        ("odd-answer", "x.example/", 200, "s3://odd-answer"),
        ("no.answer", None, None, "https://s3.us-east-1.amazonaws.com/no.answer"),
    ],
)
def test_the_viewer_s_source_on_amazon_follows_name_and_region(
    s3, monkeypatch, bucket, region, status, expected
):
    requests = []

    def answer_in_place_of_the_network(_, request):
        requests.append(request.method)
        if region is None:
            raise EndpointConnectionError(endpoint_url=request.url)
        empty = SimpleNamespace(stream=lambda: [b""])
        return AWSResponse(request.url, status, {"x-amz-bucket-region": region}, empty)

    monkeypatch.setattr(URLLib3Session, "send", answer_in_place_of_the_network)
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    forget_stores()
    for folder in ("x", "y"):
        assert open_store(f"s3://{bucket}/{folder}").viewer_url() == f"precomputed://{expected}/{folder}"
    assert requests == ["HEAD"]
