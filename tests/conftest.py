"""Keep the whole suite on this machine: the cloud SDKs read these settings when they are imported."""

import atexit
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

pytest_plugins = ["support.slow"]

_NO_SECRETS = tempfile.mkdtemp(prefix="meshlod-no-secrets-")
atexit.register(shutil.rmtree, _NO_SECRETS, ignore_errors=True)
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    NO_GCE_CHECK="true",
    MESHLOD_RETRY_SECONDS="0",
    CLOUD_VOLUME_DIR=_NO_SECRETS,
    CLOUD_FILES_DIR=_NO_SECRETS,
)

# A shell's background jobs ignore Ctrl-C, and so would the commands that tests start and then interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def samples():
    """The folder of real files from other tools."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "samples"
    if not folder.is_dir():
        pytest.skip("the real sample files are not beside this checkout")
    return folder
