"""An SVG file as pixels. It may load nothing from outside itself."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, tostring

import numpy as np
import resvg_py
from defusedxml import ElementTree
from defusedxml.common import DefusedXmlException

from tsrflow.core import limits
from tsrflow.core.imaging.images import UnreadableImage
from tsrflow.core.imaging.pillow import opened
from tsrflow.datasets.synthetic.drawings.lettering import FONT_FOLDER, missing_letters

_NAMESPACE = "http://www.w3.org/2000/svg"
_WITHIN = re.compile(
    r"\s*(#|data:(image/(png|jpe?g|gif|webp)|font/|application/(x-)?font)|$)", re.I
)
_CSS_REFERENCE = re.compile(r"""(?:url\(|@import\s*(?:url\()?)\s*["']?([^"')]*)""", re.I)
_FAMILIES = ("font", "serif", "sans_serif", "cursive", "fantasy", "monospace")


def draw_svg(content: bytes, side: int) -> np.ndarray:
    """RGBA (H, W, 4) of the whole page, whose longer side is `side`."""
    try:
        # Illustrator declares entities of its own; Expat limits how far they may expand.
        root = ElementTree.fromstring(content, forbid_entities=False)
    except DefusedXmlException:
        raise UnreadableImage("it loads an entity from outside itself") from None
    except (ParseError, LookupError, ValueError) as error:
        raise UnreadableImage(f"it is not well-formed XML ({error})") from None
    if _local(root.tag) != "svg":
        raise UnreadableImage(f"it is <{_local(root.tag)}>, not <svg>")
    _check(root)
    if root.tag == "svg":
        root.set("xmlns", _NAMESPACE)
    fonts: dict[str, Any] = {f"{kind}_family": "DejaVu Sans" for kind in _FAMILIES}
    try:
        # From the tree that was checked, so that two parsers cannot disagree on what it holds.
        encoded = resvg_py.svg_to_bytes(
            tostring(root, encoding="unicode"),
            width=side,
            height=side,
            dpi=96,
            skip_system_fonts=True,  # or two machines would draw two pictures
            font_files=[str(FONT_FOLDER / f"DejaVuSans{weight}.ttf") for weight in ("", "-Bold")],
            **fonts,
        )
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise UnreadableImage(f"it cannot be drawn ({str(error)[:200]})") from None
    with opened(bytes(encoded)) as image:
        return np.asarray(image.convert("RGBA"))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _check(element: Element, depth: int = 0) -> None:
    if depth > limits.NESTING:
        raise UnreadableImage(f"it is nested past the limit of {limits.NESTING}")
    tag, values = _local(element.tag), [*element.attrib.values()]
    links = [value for key, value in element.items() if _local(key) == "href" and tag != "a"]
    if tag in ("image", "feImage") and any(link.strip().startswith("#") for link in links):
        element.attrib = {
            k: v for k, v in element.items() if _local(k) != "href"
        }  # or a file's name
    styles = " ".join([*values, element.text or ""] if tag == "style" else values)
    if element.tag == tag or element.tag.startswith(f"{{{_NAMESPACE}}}"):  # not an editor's notes
        for link in [*links, *_CSS_REFERENCE.findall(styles)]:
            if not _WITHIN.match(link):
                raise UnreadableImage(f"it loads {link[:80]!r} from outside itself; embed that")
    if tag == "text" and (missing := missing_letters("".join(element.itertext()))):
        raise UnreadableImage(f"no font here has {missing[:20]!r}; turn its text into paths")
    for child in element:
        _check(child, depth + 1)
