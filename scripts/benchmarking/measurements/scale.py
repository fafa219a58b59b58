"""What grows with a large job: many segments, one vast segment, awkward chunks, and requests to a bucket."""

import json

from benchmarking.emulator import counting_bucket
from benchmarking.tools import WORKERS
from benchmarking.workloads import describe


def dust(bench):
    volume = bench.workloads.folder("dust") / "vol"
    # The baseline cannot be told to compile, so it does so on a corner.
    bench.build("baseline warming", volume, "--box", "0,0,0,4,4,4", tool="baseline", compiles=True)
    bench.build("baseline", volume, tool="baseline")
    for name in ("dust", "dust-x10"):
        volume, output = bench.workloads.folder(name) / "vol", bench.place(name) / "output"
        if bench.build(name, volume):
            bench.build(f"{name} update", volume, into=output)
            # The address is only written into the link.
            bench.command(f"{name} link", "link", output, "--url", "http://127.0.0.1/mesh")
            _verify(bench, f"{name} verify", output)


def tangle(bench):
    if bench.build("build", bench.workloads.folder("tangle-x10") / "vol"):
        _verify(bench, "verify", bench.place("build") / "output")


def chunks(bench):
    for name in ("cubes", "slices"):
        array = bench.workloads.folder("slab") / f"{name}.zarr"
        bench.build(name, array, "--voxel-size", "32,32,40", "--unit", "nm")


def s3(bench):
    volume = bench.workloads.folder("dust") / "vol"
    with counting_bucket(bench.empty_place("secrets")) as bucket:
        source = bucket.upload(volume, "volume")
        for label in ("build", "update"):
            bucket.requests.clear()
            if not bench.build(label, source, into=f"{bucket.url}/mesh", variables=bucket.variables):
                return
            requests = dict(bucket.requests)
            shards = sum(key.endswith(".shard") for key in bucket.keys("mesh/"))
            bench.add(label, {"requests": requests, "shards": shards} | describe(volume))


def _verify(bench, label, dataset):
    """A fault gives status 1, and so counts as a failure of the step."""
    if printed := bench.command(label, "verify", dataset, "--workers", WORKERS, "--json"):
        verdict = json.loads(printed)
        bench.add(label, {"findings": sum(verdict["faults"].values()) + sum(verdict["warnings"].values())})
