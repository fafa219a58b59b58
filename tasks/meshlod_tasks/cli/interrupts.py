"""How a long command ends when it is interrupted or breaks off."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import click

from meshlod.errors import ConfigError, InputError, MeshlodError
from meshlod_tasks.cli import INTERRUPTED


@contextlib.contextmanager
def resumable(kept: str) -> Iterator[None]:
    """Tells the user that the same command carries on. `kept` says what is not done again."""
    advice = f"{kept}: the same command carries on from there."
    if threading.current_thread() is threading.main_thread():
        # As Ctrl-C, so that a queue's jobs are cancelled and scratch files removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        click.echo(f"\nInterrupted. {advice}", err=True)
        click.get_current_context().exit(INTERRUPTED)
    except (ConfigError, InputError):
        raise
    except MeshlodError as error:
        raise type(error)(f"{error}\n{advice}") from error
