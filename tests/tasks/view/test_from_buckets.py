import gzip
import json

from click.testing import CliRunner

from meshlod.storage import open_store
from meshlod_tasks.cli import main
from meshlod_tasks.view.link import link_for
from support.browser import state_in
from support.buckets import s3  # noqa: F401
from support.segmentations import write_linked

# ruff: noqa: F811


def test_a_volume_in_a_bucket_gives_a_link_a_saved_state_and_a_site(s3, tmp_path):
    volume, url = write_linked(tmp_path / "seg"), f"{s3.url}/my seg"
    files = {str(path.relative_to(volume)): path for path in volume.rglob("*") if path.is_file()}
    chunks = {name for name in files if name.startswith("s0/")}
    for name, path in files.items():
        raw = path.read_bytes()
        s3.put(f"my seg/{name}", *((gzip.compress(raw), "gzip") if name in chunks else (raw,)))
    public = s3.url.removeprefix("s3://")

    state = state_in(link_for(f"{url}/mesh"))
    assert state["layers"][0]["source"] == f"precomputed://{public}/my%20seg"

    pointing = CliRunner().invoke(main, ["link", url, "--state", f"{s3.url}/first view.json"])
    assert pointing.stdout.endswith(f"/#!{public}/first%20view.json\n")
    assert json.loads(open_store(s3.url).read("first view.json")) == state

    assert CliRunner().invoke(main, ["site", url, "-o", str(tmp_path / "site")]).exit_code == 0
    assert all((tmp_path / "site/volume" / name).read_bytes() == files[name].read_bytes() for name in chunks)
