"""URLs, whose passwords go to their servers and nowhere else."""

import re
import string
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

from tsrflow.core.errors import InputError

_SCHEMES = ("rtsp", "http", "https")
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_PLACE = r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?P<port>:[0-9]{1,5})?(?P<rest>[/?#].*)?"
# People paste passwords with / ? or # unescaped, which only the second form reads.
_FORMS = rf"(?:(?P<login>[^/?#]*)@)?{_PLACE}", rf"(?P<login>.*)@{_PLACE}"
_SECRET = re.compile(r"((?:pas|pw|token|key|secret|sig|auth|cred)[\w-]*=)[^&]*", re.IGNORECASE)


def is_url(text: object) -> bool:
    return isinstance(text, str) and bool(_URL.fullmatch(text))


class Address:
    """As text, it is fit for messages and outputs."""

    def __init__(self, url: str) -> None:
        scheme, given = url.split("://", 1)
        self.scheme, self._shown = scheme.lower(), _SECRET.sub(r"\1***", given)
        # Up to the last @, also where that hides more than the login. No form can then leak.
        if re.match(r"[^/]*@|.*:.*@", self._shown, re.DOTALL):
            self._shown = f"***@{self._shown.rpartition('@')[2]}"
        if self.scheme not in _SCHEMES:
            raise InputError(f"{self} cannot be read. Give an rtsp://, http:// or https:// URL.")
        parts = next(filter(None, (re.fullmatch(form, given) for form in _FORMS)), None)
        if not parts or int((parts["port"] or ":0")[1:]) >= 2**16:
            raise InputError(f"{self.scheme}://... names no host and port. Correct the URL.")
        user, _, password = (parts["login"] or "").partition(":")
        self.user, self.password = unquote(user), unquote(password)
        self.host = parts["host"] + (parts["port"] or "")
        self._rest = quote(parts["rest"] or "", string.punctuation, errors="surrogateescape")

    def __str__(self) -> str:
        return f"{self.scheme}://{self._shown}"

    @property
    def file_name(self) -> str:
        place = re.split("[?#]", self._shown.removeprefix("***@"))[0].partition("=***")[0]
        return PurePosixPath(unquote(place)).name

    def url(self, with_login: bool) -> str:
        login = f"{quote(self.user, '')}:{quote(self.password, '')}@"
        is_given = with_login and (self.user or self.password)
        return f"{self.scheme}://{login if is_given else ''}{self.host}{self._rest}"
