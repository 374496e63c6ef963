"""HTTP Digest logins (RFC 7616). urllib's own handler knows only MD5 before Python 3.14.

It also reads only a server's first challenge, though cameras offer one per algorithm.
"""

import hashlib
import re
import secrets
import urllib.error
import urllib.request
from email.message import Message
from typing import Any

_HASHES = {"MD5": "md5", "SHA": "sha1", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_SESSION_SUFFIX = "-SESS"
_FIRST_USE = "00000001"  # every request answers a new challenge


class UnsupportedLogin(urllib.error.URLError):
    """A challenge that cannot be answered. The reason is a sentence without its full stop."""


class DigestLogin(urllib.request.BaseHandler):
    """Answers a Digest challenge once, if `logins` holds a password for that server."""

    handler_order = 490  # before Basic, which would send the password itself

    def __init__(self, logins: urllib.request.HTTPPasswordMgr) -> None:
        self._logins = logins

    def http_error_401(
        self, request: urllib.request.Request, body: Any, code: int, text: str, headers: Message
    ) -> Any:
        challenges = _digest_challenges(headers)
        if not challenges:
            return None
        user, password = self._logins.find_user_password("", request.full_url)
        if user is None or password is None or request.has_header("Authorization"):
            raise urllib.error.HTTPError(request.full_url, code, text, headers, body)
        body.close()
        supported = [challenge for challenge in challenges if _is_supported(challenge)]
        if not supported:
            raise UnsupportedLogin(
                "The server asks for a kind of Digest login that is not supported. "
                "Set the camera to Digest with MD5 or SHA-256"
            )
        answer = _answer(supported[0], user, password, request)
        request.add_unredirected_header("Authorization", answer)
        return self.parent.open(request, timeout=request.timeout)


def _digest_challenges(headers: Message) -> list[dict[str, str]]:
    """Return the parameters of each Digest challenge, in the server's order of preference."""
    challenges: list[dict[str, str]] = []
    parameters: dict[str, str] = {}
    for item in urllib.request.parse_http_list(", ".join(headers.get_all("WWW-Authenticate", []))):
        # A challenge starts with its scheme, as in `Digest realm="camera"`.
        start = re.fullmatch(r"([\w-]+)(?:\s+([^=\s].*))?", item)
        if start:
            parameters = {}
            if start[1].lower() == "digest":
                challenges.append(parameters)
            item = start[2] or ""
        key, _, value = item.partition("=")
        parameters[key.strip().lower()] = value.strip().strip('"')
    return challenges


def _hash_name(challenge: dict[str, str]) -> str | None:
    return _HASHES.get(challenge.get("algorithm", "MD5").upper().removesuffix(_SESSION_SUFFIX))


def _is_supported(challenge: dict[str, str]) -> bool:
    protections = re.split(r"[,\s]+", challenge.get("qop", "auth"))
    return bool(_hash_name(challenge)) and "nonce" in challenge and "auth" in protections


def _answer(
    challenge: dict[str, str], user: str, password: str, request: urllib.request.Request
) -> str:
    """Return the value of the Authorization header."""

    def digest(*parts: str) -> str:
        return hashlib.new(str(_hash_name(challenge)), ":".join(parts).encode()).hexdigest()

    realm = challenge.get("realm", "")
    nonce = challenge["nonce"]
    client_nonce = secrets.token_hex(8)
    algorithm = challenge.get("algorithm", "MD5")
    secret = digest(user, realm, password)
    if algorithm.upper().endswith(_SESSION_SUFFIX):
        secret = digest(secret, nonce, client_nonce)
    target = digest(request.get_method(), request.selector)

    quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": request.selector}
    unquoted = {"algorithm": algorithm}
    if "opaque" in challenge:
        quoted["opaque"] = challenge["opaque"]
    if "qop" in challenge:
        quoted["cnonce"] = client_nonce
        unquoted |= {"qop": "auth", "nc": _FIRST_USE}
        quoted["response"] = digest(secret, nonce, _FIRST_USE, client_nonce, "auth", target)
    else:  # the older form of RFC 2069
        quoted["response"] = digest(secret, nonce, target)
    fields = [f'{key}="{_escaped(value)}"' for key, value in quoted.items()]
    fields += [f"{key}={value}" for key, value in unquoted.items()]
    # urllib sends a header as Latin-1, and the server expects the bytes of UTF-8.
    return f"Digest {', '.join(fields)}".encode().decode("latin-1")


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')
