"""Choose one variant of an HLS master playlist. Given the master, FFmpeg downloads all of them."""

import re
from urllib.parse import urljoin, urlsplit

from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.http_file import HttpFile

_MAX_PLAYLIST_BYTES = 2**20
# A variant is a line of attributes, and then its URL on the next line that is no comment.
_VARIANT = re.compile(r"^#EXT-X-STREAM-INF:(.*)\n(?:\s*#.*\n)*\s*([^#\s].*)", re.MULTILINE)


def best_variant(address: Address, control: Control) -> tuple[str, dict[str, str]]:
    """Find the variant with the largest frames, or else with the highest bit rate.

    Returns:
        The URL that FFmpeg should open, which may hold secrets, and the options that it needs for
        that. It is the playlist's own URL if that lists no variants.

    Raises:
        OSError: If the playlist cannot be downloaded.
    """
    with HttpFile(address, control) as body:
        content = b""
        while chunk := body.read(_MAX_PLAYLIST_BYTES - len(content)):
            content += chunk
    variants = _VARIANT.findall(content.decode(errors="replace"))
    if not variants:
        return address.url(with_login=True), {}
    _, reference = max(variants, key=lambda variant: _quality(variant[0]))
    variant = Address(urljoin(body.url, reference.strip()))
    if (variant.scheme, variant.host) == (address.scheme, address.host):
        variant.user, variant.password = address.user, address.password
    # Some servers admit only clients that return the cookies of the master playlist.
    is_same_server = variant.host == urlsplit(body.url).netloc
    options = {"cookies": "\n".join(body.cookies)} if body.cookies and is_same_server else {}
    return variant.url(with_login=True), options


def _quality(attributes: str) -> tuple[int, int]:
    """Return a variant's pixels per frame and bits per second, with 0 for what is not stated."""
    size = re.search(r"RESOLUTION=(\d+)x(\d+)", attributes)
    bit_rate = re.search(r"(?<![\w-])BANDWIDTH=(\d+)", attributes)
    return int(size[1]) * int(size[2]) if size else 0, int(bit_rate[1]) if bit_rate else 0
