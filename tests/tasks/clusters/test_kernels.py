"""Groups of kernels are compiled once, before any worker needs them."""

import pytest

from support.kernel_install import TinyInstall

pytestmark = pytest.mark.slow
LOOP, OTHER = "meshlod.loop.loop(int64,)", "meshlod.second.other(int64,)"
TASK = """
def task():
    from meshlod.loop import loop
    return loop(10)
"""
LOCAL = f"""{TASK}
from meshlod_tasks.clusters.local import LocalCluster
with LocalCluster(2) as cluster:
    cluster.note = print
    cluster.need(["first"])
    print(cluster.client(2).submit(task).result())
"""
# Each worker is as if on a node of its own: it has another processor, and shares no folder with the client.
REMOTE = f"""{TASK}
import os, subprocess, sys, tempfile
from distributed import LocalCluster
from meshlod_tasks.clusters.existing import RunningCluster
with LocalCluster(0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as dask:
    with RunningCluster(dask.scheduler_address, 60) as cluster, tempfile.TemporaryDirectory() as empty:
        cluster.need(["first"])
        client = cluster.client(2)
        node = os.environ | {{"NUMBA_CACHE_DIR": empty, "NUMBA_CPU_NAME": "generic"}}
        command = [sys.executable, "-m", "distributed.cli.dask_worker", dask.scheduler_address, "--no-nanny"]
        worker = subprocess.Popen([*command, "--host", "127.0.0.1", "--no-dashboard"], env=node)
        try:
            print(client.submit(task).result(60))
        finally:
            worker.kill()
    print(sum("meshlod" in name for name in dask.scheduler.worker_plugins))
"""
COMPILE = "from meshlod_tasks.cli import main\nmain(['compile', '--workers', '2', '-q'])"


@pytest.fixture
def install(tmp_path):
    return TinyInstall(tmp_path)


def test_a_first_run_says_so_and_compiles_only_its_groups(install):
    printed, compiled = install.run(LOCAL)
    assert printed.splitlines() == [
        "Compiling the code for first. Later runs skip this.",
        "100%  1/1 kernels compiled",
        "20",
    ]
    assert compiled == [LOOP]
    assert install.run(LOCAL) == ("20", [])


def test_with_nowhere_to_keep_code_the_workers_still_share_it(install, tmp_path):
    (tmp_path / "file").touch()
    printed, compiled = install.run(LOCAL, NUMBA_CACHE_DIR=tmp_path / "file")
    assert "could not be kept" in printed and printed.endswith("20")
    assert compiled == [LOOP]


def test_remote_workers_get_their_code_from_the_client(install):
    assert install.run(REMOTE) == ("20\n0", [LOOP])


def test_compiling_ahead_serves_other_processors_and_cache_folders(install, tmp_path):
    install.run(LOCAL)  # Its code suits only processors like this one, and must not be taken for portable.
    printed, compiled = install.run(COMPILE)
    assert printed == f"The compiled code is in {install.package / '__pycache__'}"
    assert OTHER in compiled
    (tmp_path / "file").touch()
    old_processor = "from meshlod.compiled import versions\nversions._V3_FLAGS.add('never')\n"
    elsewhere = {"NUMBA_CACHE_DIR": tmp_path / "file", "NUMBA_CPU_NAME": "generic"}
    assert install.run(f"{old_processor}{TASK}\nprint(task())", **elsewhere) == ("20", [])
    assert install.run(old_processor + LOCAL, **elsewhere) == ("20", [])
    assert install.run(COMPILE, **elsewhere) == (printed, [])


def test_compiling_ahead_brings_code_from_the_home_folder_into_the_install(install, tmp_path):
    (blocker := install.package / "__pycache__").touch()
    assert install.run(COMPILE)[0].endswith(str(tmp_path / "home" / "meshlod"))
    blocker.unlink()
    assert install.run(COMPILE) == (f"The compiled code is in {blocker}", [])
    assert install.run(LOCAL, XDG_CACHE_HOME=tmp_path / "other") == ("20", [])


def test_a_step_that_fails_is_an_error_with_its_cause(install):
    (install.package / "second.py").write_text(
        "from meshlod.errors import ConfigError\ndef warm_other(): raise ConfigError('no encoder')\n"
    )
    script = """
from meshlod.errors import ClusterError
from meshlod_tasks.clusters.local import LocalCluster
try:
    with LocalCluster(1) as cluster:
        cluster.need(["second"])
except ClusterError as error:
    print(error)
"""
    assert install.run(script) == ("compiling failed: no encoder", [])
