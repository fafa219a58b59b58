"""Of two runs on one destination, exactly one goes on."""

import fcntl
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from meshlod.errors import ConfigError
from meshlod.storage import open_store
from meshlod_tasks.output import claim
from meshlod_tasks.output.claim import Claim
from meshlod_tasks.running import segments
from support.buckets import bucket, gcs, s3  # noqa: F401
from support.runs import leftovers
from support.stored import assert_verifies

OWNER = ".meshlod/scratch/owner"


@pytest.fixture(params=["folder", "s3"])
def place(request, out, monkeypatch):
    """A folder whose locks reach nobody, as on some NFS mounts, or a bucket."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    return str(out) if request.param == "folder" else f"{request.getfixturevalue('s3').url}/mesh"


@pytest.fixture
def on_other_machines(monkeypatch):
    monkeypatch.setattr(claim, "_is_alive", lambda holder: None)
    monkeypatch.setattr(claim, "RENEWAL_SECONDS", 0.2)
    monkeypatch.setattr(claim, "LEASE_SECONDS", 3)


def test_a_second_build_is_refused_while_the_first_is_still_planning(build, sources, place, monkeypatch):
    plan, refusals = segments.make_plan, []

    def interrupted(*arguments):
        monkeypatch.setattr(segments, "make_plan", plan)
        with pytest.raises(ConfigError, match="another meshlod run") as refusal:
            build(sources / "1.ply", place, bits=10)
        refusals.append(refusal)
        return plan(*arguments)

    monkeypatch.setattr(segments, "make_plan", interrupted)
    assert build(sources / "1.ply", place).built == 1 and refusals
    assert_verifies(place)
    assert not leftovers(place)


@pytest.mark.parametrize("abandoned", [False, True])
def test_of_simultaneous_claims_one_wins(place, abandoned):
    store, together = open_store(place), threading.Barrier(6)
    if abandoned:
        store.write(OWNER, b"the token of a killed run")

    def contend(_):
        contender = Claim(store, OWNER)
        together.wait()
        try:
            contender.take(print)
        except ConfigError:
            return None
        return contender

    with ThreadPoolExecutor(6) as pool:
        (winner,) = filter(None, list(pool.map(contend, range(6))))
    winner.stop_renewing()
    assert json.loads(store.read(OWNER))["token"] == winner.token


def test_a_run_on_another_machine_is_respected_while_it_renews_its_claim(place, on_other_machines):
    store, said = open_store(place), []
    first, second = Claim(store, OWNER), Claim(store, OWNER)
    first.take(said.append)
    with pytest.raises(ConfigError, match="another meshlod run"):
        second.take(said.append)
    first.stop_renewing()
    second.take(said.append)
    second.stop_renewing()
    assert claim.is_held(store, OWNER, second.token) and "to see if it is alive" in said[0]


def test_a_claim_that_was_taken_over_is_not_renewed(out, on_other_machines):
    store = open_store(out)
    first = Claim(store, OWNER)
    first.take(print)
    store.write(OWNER, b"another run")
    time.sleep(0.2)
    first.renew(unless_within=0)
    first.stop_renewing()
    assert store.read(OWNER) == b"another run"
