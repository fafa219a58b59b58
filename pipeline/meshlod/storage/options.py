"""How buckets and web servers are reached. Each field is a config key, a flag and an environment variable."""

import math
import os
from dataclasses import dataclass, replace

from meshlod.errors import ConfigError
from meshlod.option import option


@dataclass(frozen=True, slots=True)
class StorageOptions:
    retry_seconds: float = option(
        300.0,
        "How long to keep trying a bucket or server that is busy or has stopped answering.",
        metavar="S",
    )
    requester_pays: bool = option(False, "Agree to pay for requests to buckets that charge their readers.")
    billing_project: str = option(
        "",
        "The Google Cloud project that pays for requests, if not that of the credentials.",
        metavar="PROJECT",
    )
    anonymous: tuple[str, ...] = option(
        (), "Send no credentials to this bucket, such as s3://open-data. Can be repeated.", metavar="BUCKET"
    )

    def __post_init__(self) -> None:
        if not 0 <= self.retry_seconds < math.inf:
            raise ConfigError(f"retry_seconds must be 0 or more, not {self.retry_seconds}")

    def with_environment(self) -> "StorageOptions":
        """Fill each field that is at its default from this process's variable `MESHLOD_<FIELD>`."""
        seconds, pays, project, anonymous = (
            os.environ.get(f"MESHLOD_{name}", "").strip()
            for name in ("RETRY_SECONDS", "REQUESTER_PAYS", "BILLING_PROJECT", "ANONYMOUS")
        )
        if pays.lower() not in _SWITCH:
            raise ConfigError(f"MESHLOD_REQUESTER_PAYS must be true or false, not {pays!r}")
        try:
            unset = self.retry_seconds == _DEFAULTS.retry_seconds
            retry_seconds = float(seconds) if seconds and unset else self.retry_seconds
        except ValueError:
            raise ConfigError(f"MESHLOD_RETRY_SECONDS must be a number, not {seconds!r}") from None
        return replace(
            self,
            retry_seconds=retry_seconds,
            requester_pays=self.requester_pays or _SWITCH[pays.lower()],
            billing_project=self.billing_project or project,
            anonymous=self.anonymous or tuple(anonymous.replace(",", " ").split()),
        )


_SWITCH = dict.fromkeys(("", "0", "false", "no"), False) | dict.fromkeys(("1", "true", "yes"), True)
_DEFAULTS = _configured = StorageOptions()


def configure(options: StorageOptions) -> None:
    """Set the options for every store of this process, including those that are already open."""
    global _configured
    _configured = options


def current() -> StorageOptions:
    return _configured.with_environment()
