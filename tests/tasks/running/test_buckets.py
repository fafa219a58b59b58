import json
import math

import pytest

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import open_store
from support.buckets import ACCESS_KEY, SECRET_KEY, bucket, gcs, s3  # noqa: F401
from support.runs import CONFIGS, leftovers, meshlod, published

# ruff: noqa: F811


def upload(sources, url):
    for path in sources.iterdir():
        open_store(url).write(path.name, path.read_bytes())
    return url


def test_bucket_to_bucket_equals_a_local_build(bucket, sources, reference, tmp_path):
    out = f"{bucket.url}/site/mesh"
    done = meshlod("build", upload(sources, f"{bucket.url}/meshes"), "-o", out, "--shard-bits", 2)
    assert done.returncode == 0
    assert published(out) == reference
    assert not leftovers(out)
    assert f"precomputed://{out.removeprefix('s3://')}\n" in done.stdout
    assert bucket.headers("site/mesh/info") == ("application/json", "no-cache", None)
    assert bucket.headers("site/mesh/0.shard")[::2] == ("application/octet-stream", None)
    assert json.loads((tmp_path / "mesh.report.json").read_text())["built"] == 12


def test_updates_parts_and_unsharded_output_in_a_bucket(bucket, build, finalize, sources, out):
    url, layout = f"{bucket.url}/mesh", {"unsharded": True, "sharding": {}}
    for index in range(2):
        build(sources, url, part=f"{index}/2", **layout)
    finalize(sources, url, **layout)
    (sources / "4.ply").replace(sources / "3.ply")
    report = build(sources, url, prune=True, **layout)
    assert (report.built, report.removed, report.unchanged) == (1, 1, 10)
    build(sources, out, **layout)
    assert published(url) == published(out)


def test_passing_failures_are_retried(s3, build, sources, reference):
    url = upload(sources, f"{s3.url}/meshes")
    faults = [
        s3.fail("GET", r"\.ply", times=2),
        s3.fail("PUT", r"\.pack", times=2, status=500, code="InternalError"),
        s3.fail("GET", r"\.pack", times=2),
        s3.fail("PUT", r"1\.shard", lose_bytes=True),
        s3.fail("PUT", r"mesh/info"),
    ]
    assert build(url, f"{s3.url}/mesh").ok
    assert all(fault.hits for fault in faults)
    assert published(f"{s3.url}/mesh") == reference


def test_a_bucket_that_stays_down_ends_the_run_and_the_rerun_resumes(s3, build, client, sources, reference):
    out = f"{s3.url}/mesh"
    s3.fail("PUT", r"\.shard", times=math.inf, after=1)  # Shards are written in no set order.
    with pytest.raises(StorageError, match=r"[0-3]\.shard") as raised:
        build(sources, out)
    client.submit(int, pure=False).result()  # The one worker has ended what it had begun.
    assert SECRET_KEY not in str(raised.value) and ACCESS_KEY not in str(raised.value)
    finished = set(published(out))
    assert finished and "info" not in finished
    s3.faults.clear()
    s3.requests.clear()
    build(sources, out)
    written = [path.partition("/mesh/")[2] for method, path in s3.requests if method == "PUT"]
    assert not finished & set(written)
    assert written[-1] == "info"
    assert published(out) == reference
    assert not leftovers(out)


def test_a_wrong_bucket_or_key_fails_before_any_work(s3, build, sources):
    with pytest.raises(ConfigError, match="no-such-bucket"):
        build(sources, f"s3://{s3.endpoint}/no-such-bucket/mesh")
    s3.fail(".*", times=math.inf, status=403, code="InvalidAccessKeyId")
    s3.requests.clear()
    done = meshlod("build", sources, "-o", f"{s3.url}/mesh")
    assert done.returncode == 2 and len(s3.requests) < 4
    assert SECRET_KEY not in done.stderr and ACCESS_KEY not in done.stderr


def test_the_s3_example_runs(s3, build, sources, tmp_path, reference):
    (tmp_path / "s3.yaml").write_text((CONFIGS / "s3.yaml").read_text().replace("my-bucket", s3.name))
    upload(sources, f"{s3.url}/meshes")
    assert build(config="s3.yaml").source == f"precomputed://{s3.endpoint}/{s3.name}/meshes-lod"
    assert published(f"{s3.url}/meshes-lod") == reference


def test_the_gcs_example_runs(gcs, build, sources, tmp_path):
    (tmp_path / "gcs.yaml").write_text((CONFIGS / "gcs.yaml").read_text().replace("my-bucket", gcs.name))
    upload(sources, f"{gcs.url}/meshes")
    volume = open_store(f"{gcs.url}/segmentation")
    volume.write("info", b'{"type": "segmentation", "scales": []}')
    assert build(config="gcs.yaml").source == f"precomputed://{gcs.url}/segmentation"
    assert json.loads(volume.read("info"))["mesh"] == "mesh_lod"
