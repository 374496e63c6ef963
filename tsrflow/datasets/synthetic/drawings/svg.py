"""Render an SVG file to pixels. A file that loads anything from outside itself is refused."""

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
# A link to an element of the file, to an embedded bitmap or font, or to nothing.
_INTERNAL_LINK = re.compile(
    r"\s*(#|data:(image/(png|jpe?g|gif|webp)|font/|application/(x-)?font)|$)", re.I
)
_CSS_REFERENCE = re.compile(r"""(?:url\(|@import\s*(?:url\()?)\s*["']?([^"')]*)""", re.I)
_FONT_FAMILIES = ("font", "serif", "sans_serif", "cursive", "fantasy", "monospace")


def draw_svg(content: bytes, side: int) -> np.ndarray:
    """Render the whole page as (H, W, 4) RGBA uint8, with `side` pixels along its longer side.

    Raises:
        UnreadableImage: if the file is not valid SVG, or refers to another file.
    """
    root = _parse(content)
    fonts: dict[str, Any] = {f"{kind}_family": "DejaVu Sans" for kind in _FONT_FAMILIES}
    try:
        # From the tree that was checked, so that two parsers cannot disagree on what it holds.
        png = resvg_py.svg_to_bytes(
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
    except BaseException as error:  # a panic in Rust is not an Exception
        raise UnreadableImage(f"it cannot be drawn ({str(error)[:200]})") from None
    with opened(bytes(png)) as image:
        return np.asarray(image.convert("RGBA"))


def has_text(content: bytes) -> bool:
    """Say whether a file holds text that is not converted to paths, and so needs a font."""
    texts = (element for element in _parse(content).iter() if _local_name(element.tag) == "text")
    return any("".join(text.itertext()).strip() for text in texts)


def _parse(content: bytes) -> Element:
    try:
        # Illustrator declares entities of its own; Expat limits how far they may expand.
        root = ElementTree.fromstring(content, forbid_entities=False)
    except DefusedXmlException:
        raise UnreadableImage("it loads an entity from outside itself") from None
    except (ParseError, LookupError, ValueError) as error:
        raise UnreadableImage(f"it is not well-formed XML ({error})") from None
    if _local_name(root.tag) != "svg":
        raise UnreadableImage(f"it is <{_local_name(root.tag)}>, not <svg>")
    _check(root)
    if root.tag == "svg":
        root.set("xmlns", _NAMESPACE)
    return root


def _local_name(name: str) -> str:
    """Return a tag's or an attribute's name without its {namespace}."""
    return name.rpartition("}")[2]


def _check(element: Element, depth: int = 0) -> None:
    if depth > limits.NESTING:
        raise UnreadableImage(f"it is nested past the limit of {limits.NESTING}")
    _check_links(element)
    if _local_name(element.tag) == "text":
        missing = missing_letters("".join(element.itertext()))
        if missing:
            raise UnreadableImage(f"no font here has {missing[:20]!r}; turn its text into paths")
    for child in element:
        _check(child, depth + 1)


def _check_links(element: Element) -> None:
    tag = _local_name(element.tag)
    href_keys = [key for key in element.attrib if _local_name(key) == "href"]
    links = [] if tag == "a" else [element.attrib[key] for key in href_keys]  # <a> loads nothing
    styles = list(element.attrib.values())
    if tag == "style":
        styles.append(element.text or "")

    # On an image, the renderer may take "#name" for the name of a file, so the link is dropped.
    if tag in ("image", "feImage") and any(link.strip().startswith("#") for link in links):
        for key in href_keys:
            del element.attrib[key]

    is_svg_element = element.tag == tag or element.tag.startswith(f"{{{_NAMESPACE}}}")
    if not is_svg_element:  # an editor's own metadata, which is not rendered
        return
    for link in [*links, *_CSS_REFERENCE.findall(" ".join(styles))]:
        if not _INTERNAL_LINK.match(link):
            raise UnreadableImage(f"it loads {link[:80]!r} from outside itself; embed that")
