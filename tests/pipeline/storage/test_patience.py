"""Busy servers and slow lines are waited for. Wrong addresses and credentials are not."""

import math
from types import SimpleNamespace

import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import forget_stores, notices, open_store, options, remote
from meshlod.storage.options import StorageOptions
from support.buckets import free_port
from support.web import slow_line


@pytest.fixture
def clock(s3, monkeypatch):
    """The real waits and the default limit, in a time that passes only by waiting."""
    clock = SimpleNamespace(waits=[], said=[])
    clock.sleep, clock.monotonic = clock.waits.append, lambda: 1000 + sum(clock.waits)
    monkeypatch.setattr(remote, "time", clock)
    monkeypatch.setattr(remote, "FIRST_WAIT_SECONDS", 0.25)
    monkeypatch.delenv("MESHLOD_RETRY_SECONDS")
    monkeypatch.setattr(options, "_configured", StorageOptions())
    with notices.listening(clock.said.append):
        yield clock


def test_minutes_of_slow_down_are_sat_out_and_told(s3, clock):
    s3.rule = lambda request: (503, "SlowDown") if sum(clock.waits) < 240 else None
    open_store(s3.url).probe(write=True)
    assert 240 <= sum(clock.waits) < 300
    assert clock.said == [f"Waiting for {s3.url}: the server answered SlowDown. Trying for up to 300 s."]


@pytest.mark.parametrize(("variable", "option", "limit"), [("", 300, 300), ("40", 300, 40), ("40", 900, 900)])
def test_the_limit_can_be_set(s3, clock, monkeypatch, variable, option, limit):
    monkeypatch.setenv("MESHLOD_RETRY_SECONDS", variable)
    options.configure(StorageOptions(retry_seconds=option))
    s3.fail("GET", times=math.inf)
    with pytest.raises(StorageError, match=f"SlowDown .tried .* times in {limit} s"):
        open_store(s3.url).read("a")
    assert sum(clock.waits) == pytest.approx(limit)


@pytest.mark.parametrize("scheme", ["s3", "gs", "http"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Retry-After": "77"},
        {"Retry-After": "Mon, 01 Jan 2001 00:01:17 GMT", "Date": "Mon, 01 Jan 2001 00:00:00 GMT"},
    ],
)
def test_retry_after_is_honoured(s3, clock, monkeypatch, scheme, headers):
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", s3.endpoint)  # Only its gate answers.
    monkeypatch.setattr(
        "werkzeug.serving.WSGIRequestHandler.date_time_string", lambda *_: headers.get("Date", "")
    )
    s3.fail("GET", status=429, headers={"Retry-After": headers["Retry-After"]})
    url = {"s3": s3.url, "gs": "gs://bucket", "http": f"{s3.endpoint}/{s3.name}"}[scheme]
    assert open_store(url).read("absent") is None
    assert clock.waits == [77]


def test_a_wrong_address_or_key_fails_in_seconds(s3, clock):
    nowhere = open_store(f"s3://http://127.0.0.1:{free_port()}/bucket")
    s3.fail(".*", times=math.inf, status=403, code="SignatureDoesNotMatch")
    for store in (nowhere, open_store(s3.url)):
        with pytest.raises(StorageError):
            store.probe(write=True)
    assert sum(clock.waits) < 1
    with pytest.raises(StorageError, match="connection failed"):
        nowhere.read("info")
    assert sum(clock.waits) < 17


def test_a_server_that_has_answered_is_waited_for(s3, clock):
    store = open_store(s3.url)
    store.probe(write=True)
    s3.stop()
    with pytest.raises(StorageError, match=r"connection failed.* in 300 s"):
        store.read("info")


@pytest.mark.parametrize(
    ("name", "value"), [("RETRY_SECONDS", "soon"), ("RETRY_SECONDS", "-1"), ("REQUESTER_PAYS", "me")]
)
def test_a_bad_variable_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"MESHLOD_{name}", value)
    with pytest.raises(ConfigError, match=f"(?i){name}"):
        options.current()


def test_an_upload_at_one_megabit_a_second(bucket, monkeypatch):
    """Time runs 150 times as fast. The upload as a whole takes longer than any time-out."""
    for name in ("CONNECT_SECONDS", "UPLOAD_SECONDS"):
        monkeypatch.setattr(remote, name, getattr(remote, name) / 150)
    monkeypatch.setattr(remote, "ATTEMPTS", 1)
    monkeypatch.setattr(
        remote, "timeouts", lambda size=0, real=remote.timeouts: real(size) if size else (9, 9)
    )
    with slow_line(bucket.endpoint, 150 * 125_000) as slow:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", slow)
        forget_stores()
        assert (
            open_store(bucket.url.replace(bucket.endpoint, slow)).write("0.shard", bytes(30 << 20)).size
            == 30 << 20
        )
