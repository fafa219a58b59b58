"""Machine code is made once, kept, and never used when stale."""

import pytest

from support.kernel_install import TinyInstall, finished

pytestmark = pytest.mark.slow
CALL = "from meshlod.loop import loop\nprint(loop(10))"
ONCE = ["meshlod.loop.loop(int64,)"]


@pytest.fixture
def install(tmp_path):
    return TinyInstall(tmp_path)


def test_a_change_in_any_file_that_a_kernel_draws_on_is_compiled(install):
    assert install.run(CALL) == ("20", ONCE)
    assert install.run(CALL) == ("20", [])
    (install.package / "factor.py").write_text("FACTOR = 3\n")
    assert install.run(CALL) == ("30", ONCE)
    assert len(list(install.package.glob("__pycache__/*"))) == 1


def test_a_read_only_install_caches_elsewhere_or_does_without(install, tmp_path):
    # Files in the place of the cache folders stop root as well, which permissions would not.
    (install.package / "__pycache__").touch()
    (tmp_path / "no-home").touch()
    assert install.run(CALL) == ("20", ONCE)
    assert install.run(CALL) == ("20", [])
    assert install.run(CALL, XDG_CACHE_HOME=tmp_path / "no-home") == ("20", ONCE)


def test_a_damaged_cache_costs_one_compilation(install):
    install.run(CALL)
    (stored,) = install.package.glob("__pycache__/*.loop")
    stored.write_bytes(stored.read_bytes()[:-100] + bytes(100))
    assert install.run(CALL) == ("20", ONCE)
    assert install.run(CALL) == ("20", [])


def test_a_full_disk_leaves_nothing_behind(install, tmp_path):
    full = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    )
    assert install.run(full + CALL) == ("20", ONCE)
    assert not list(tmp_path.rglob("*.loop*"))


def test_processes_that_share_a_folder_compile_once_between_them(install):
    nodes = [install.start(CALL) for _ in range(3)]
    assert [finished(node) for node in nodes] == ["20"] * 3
    assert install.compiled() == ONCE


def test_code_for_one_processor_is_not_given_to_another(install):
    install.run(CALL)
    assert install.run(CALL, NUMBA_CPU_NAME="generic") == ("20", ONCE)


def test_without_the_private_parts_of_numba_its_plain_cache_serves(install):
    other_numba = (
        "from numba.core import caching, ccallback\n"  # Numba's own users of the class get it first.
        "del caching.NullCache\n"
    )
    assert install.run(other_numba + CALL) == ("20", ONCE)
    assert install.run(other_numba + CALL) == ("20", [])
    assert list(install.package.glob("__pycache__/*.nbi"))
    assert not list(install.package.glob("__pycache__/*.loop"))
