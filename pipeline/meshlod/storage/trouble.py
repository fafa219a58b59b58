"""Why a request failed, and whether and when to repeat it."""

import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime


class Trouble(Exception):
    """A failed request, in our words: a server's own text may repeat the credentials that it was sent."""

    def __init__(self, cause: str, passing: bool = False, denied: bool = False) -> None:
        super().__init__(cause)
        self.passing = passing
        """The same request may succeed later."""
        self.denied = denied
        """The server refused this request, and found no fault with the credentials themselves."""
        self.busy = False
        """The server itself said that it cannot answer now."""
        self.throttled = False
        """It is busy with too many requests, rather than failing at this one."""
        self.unreachable = False
        """No whole answer came."""
        self.retry_after = 0.0
        """The seconds that the server asked us to wait."""

    @staticmethod
    def of_status(status: int, headers: Mapping[str, str], code: str = "") -> "Trouble":
        """`code` is S3's name for an error that passes, whatever its status."""
        if status in (401, 403) and not code:
            return Trouble(f"access is denied (HTTP {status})", denied=status == 403)
        busy = status in (408, 429) or (status >= 500 and status not in (501, 505))
        trouble = Trouble(f"the server answered {code or f'HTTP {status}'}", passing=busy or bool(code))
        trouble.busy = busy
        trouble.throttled = status in (429, 503)
        asked = headers.get("retry-after", "").strip()
        if asked.isdecimal():
            trouble.retry_after = float(asked)
        elif moment := http_time(asked):
            trouble.retry_after = moment - server_time(headers)
        return trouble

    @staticmethod
    def of_connection(error: Exception) -> "Trouble":
        kind = type(error).__name__
        if "SSL" in kind:
            cause = "the secure connection failed: check the server's certificate"
        elif "Timeout" in kind:
            cause = "the server did not answer in time"
        else:
            cause = f"the connection failed ({kind}): check the address and the network"
        trouble = Trouble(cause, passing=True)
        trouble.unreachable = True
        return trouble


def http_time(text: str) -> float | None:
    """A date as HTTP headers write it, in seconds since 1970."""
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, OverflowError):
        return None


def server_time(headers: Mapping[str, str]) -> float:
    """When an answer was sent, by the server's clock if it tells. A proxy may have added a second date."""
    return http_time(headers.get("date", "").replace("GMT,", "GMT\n").partition("\n")[0]) or time.time()
