"""Parse URLs, so that a password is sent to its server and appears nowhere else."""

import re
import string
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

from tsrflow.core.errors import InputError

_SCHEMES = ("rtsp", "http", "https")
_MAX_PORT = 2**16 - 1
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_AFTER_LOGIN = r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?(?P<rest>[/?#].*)?"
_STANDARD_FORM = re.compile(rf"(?:(?P<login>[^/?#]*)@)?{_AFTER_LOGIN}")
# People paste passwords that hold an unescaped / ? or #, which `urlsplit` takes for the host's end.
_UNESCAPED_FORM = re.compile(rf"(?P<login>.*)@{_AFTER_LOGIN}")
_SECRET = re.compile(r"((?:pas|pw|token|key|secret|sig|auth|cred)[\w-]*=)[^&]*", re.IGNORECASE)


def is_url(text: object) -> bool:
    """Return whether this is a string of the form `scheme://...`."""
    return isinstance(text, str) and bool(_URL.fullmatch(text))


class Address:
    """An RTSP or HTTP URL. `str()` hides its secrets, so it is safe in messages and outputs.

    Attributes:
        scheme: In lower case.
        user: The login's user, unescaped, or an empty string.
        password: The login's password, unescaped, or an empty string.
        host: The host, followed by the port if the URL has one.
    """

    def __init__(self, url: str) -> None:
        scheme, after_scheme = url.split("://", 1)
        self.scheme = scheme.lower()
        self._redacted = _redact(after_scheme)
        if self.scheme not in _SCHEMES:
            raise InputError(f"{self} cannot be read. Give an rtsp://, http:// or https:// URL.")
        parts = _STANDARD_FORM.fullmatch(after_scheme) or _UNESCAPED_FORM.fullmatch(after_scheme)
        if not parts or int(parts["port"] or 0) > _MAX_PORT:
            raise InputError(f"{self.scheme}://... has no valid host and port. Correct the URL.")
        user, _, password = (parts["login"] or "").partition(":")
        self.user = unquote(user)
        self.password = unquote(password)
        self.host = f"{parts['host']}:{parts['port']}" if parts["port"] else parts["host"]
        self._rest = quote(parts["rest"] or "", string.punctuation, errors="surrogateescape")

    def __str__(self) -> str:
        return f"{self.scheme}://{self._redacted}"

    @property
    def file_name(self) -> str:
        """The last part of the URL's path, or the host if it has no path. It holds no secret."""
        host_and_path = re.split("[?#]", self._redacted.removeprefix("***@"))[0]
        before_secrets = host_and_path.partition("=***")[0]
        return PurePosixPath(unquote(before_secrets)).name

    def url(self, with_login: bool) -> str:
        """Return the properly escaped URL, for a request. It may hold secrets."""
        login = ""
        if with_login and (self.user or self.password):
            login = f"{quote(self.user, safe='')}:{quote(self.password, safe='')}@"
        return f"{self.scheme}://{login}{self.host}{self._rest}"


def _redact(after_scheme: str) -> str:
    redacted = _SECRET.sub(r"\1***", after_scheme)
    may_have_login = re.match(r"[^/]*@|.*:.*@", redacted, re.DOTALL)
    if may_have_login:
        # Everything up to the last @ is hidden, even if that is more than the login. So no way of
        # writing a password can leak a part of it.
        return f"***@{redacted.rpartition('@')[2]}"
    return redacted
