"""What the HTML pages share: page.css, page.js, and the means to need no other file."""

import base64
import hashlib
from importlib.resources import files


def page_style() -> str:
    """Return the style sheet that a page's own adds to."""
    return (files("tsrflow.core") / "page.css").read_text(encoding="utf-8")


def page_script() -> str:
    """Return the script that sorts and filters a page's tables."""
    return (files("tsrflow.core") / "page.js").read_text(encoding="utf-8")


def script_hash(script: str) -> str:
    """Return the source by which a content security policy lets only this script run."""
    return f"sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}"


def data_url(media_type: str, content: bytes) -> str:
    """Return an address that holds `content` itself."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
