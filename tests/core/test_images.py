import io
import struct

import cv2
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.imaging.images import UnreadableImage, as_rgb, decode, encode

PIXELS = cv2.resize(np.random.default_rng(0).integers(0, 256, (3, 4, 3), np.uint8), (48, 32))
SUFFIXES = [".jpg", ".png", ".ppm", ".webp", ".bmp", ".tiff"]


def with_orientation(pixels, suffix, code):
    exif = b"II*\0" + struct.pack("<IHHHIII", 8, 1, 274, 3, 1, code, 0)
    blocks = [np.frombuffer(exif, np.uint8)]
    return cv2.imencodeWithMetadata(suffix, pixels, [cv2.IMAGE_METADATA_EXIF], blocks)[1].tobytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format(suffix):
    encoded = encode(PIXELS, suffix)
    assert stated_size(encoded) == (48, 32)
    assert np.abs(decode(encoded).astype(int) - PIXELS).mean() <= (4 if suffix == ".jpg" else 0)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
@pytest.mark.parametrize("code", range(1, 9))
def test_exif_orientation_as_opencv_applies_it(suffix, code):
    encoded = with_orientation(PIXELS, suffix, code)
    upright = cv2.imdecode(np.frombuffer(encoded, np.uint8), cv2.IMREAD_COLOR_RGB)
    assert upright.shape[0] == (48 if code > 4 else 32)
    assert np.array_equal(decode(encoded), upright)


@pytest.mark.parametrize("suffix", [".png", ".tiff", ".ppm"])
@pytest.mark.parametrize("factor", [257, 256, 16])
def test_sixteen_bits_scaled_or_not(suffix, factor):
    assert np.array_equal(decode(encode(PIXELS.astype(np.uint16) * factor, suffix)), PIXELS)


def as_heif(kind, code=1):
    exif, file = Image.Exif(), io.BytesIO()
    exif[274] = code
    if kind == "avif":
        Image.fromarray(PIXELS).save(file, "AVIF", exif=exif, quality=95)
    else:
        pillow_heif.encode("RGB", (48, 32), PIXELS.tobytes(), file, exif=exif.tobytes(), quality=95)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["heic", "avif"])
@pytest.mark.parametrize("code", [1, 2, 6, 7])
def test_a_phones_formats_are_turned_once(kind, code):
    expected = decode(with_orientation(PIXELS[..., ::-1], ".png", code))
    assert np.abs(decode(as_heif(kind, code)).astype(int) - expected).mean() < 5


@pytest.mark.parametrize("kind", ["heic", "avif"])
def test_a_phones_photo_that_is_cut_off_or_too_large(kind):
    whole = as_heif(kind)
    for kept in (30, len(whole) // 2, len(whole) - 50):
        with pytest.raises(UnreadableImage, match="cut off"):
            decode(whole[:kept])
    at = whole.index(b"ispe") + 8
    with pytest.raises(UnreadableImage, match="past the limit"):
        decode(whole[:at] + struct.pack(">II", 20000, 20000) + whole[at + 8 :])


def test_what_is_transparent_becomes_grey():
    alpha = np.full((32, 48, 1), 255, np.uint8)
    alpha[:8] = 0
    pixels = decode(cv2.imencode(".png", np.dstack([PIXELS[..., ::-1], alpha]))[1].tobytes())
    assert (pixels[:8] == 128).all() and np.array_equal(pixels[8:], PIXELS[8:])


def test_arrays_that_are_and_are_not_images():
    assert np.array_equal(as_rgb(PIXELS / 255), PIXELS)
    for white in (1, 255):
        assert as_rgb(white * np.array([[-0.02, 0.2, 1.03]]))[..., 0].tolist() == [[0, 51, 255]]
    assert as_rgb(PIXELS[..., 0]).shape == PIXELS.shape
    for array in (
        PIXELS[:0],
        PIXELS[None],
        PIXELS.transpose(2, 0, 1),
        PIXELS - 300.0,
        PIXELS * np.nan,
    ):
        with pytest.raises(ValueError, match=r"shape|values"):
            as_rgb(array)


@pytest.mark.parametrize(
    "header",
    [
        b"P6 20000 20000 255\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 20000, 20000),
        b"\xff\xd8\xff\xc0\0\x11\x08" + struct.pack(">HH", 20000, 20000),
        b"BM" + bytes(12) + struct.pack("<Iii", 40, 20000, -20000),
    ],
)
def test_too_many_pixels_are_refused_from_the_header(header):
    with pytest.raises(UnreadableImage, match="20000 x 20000 pixels, past the limit"):
        decode(header)


def test_a_thumbnails_end_does_not_hide_a_cut():
    whole, small = encode(PIXELS, ".jpg"), encode(PIXELS[:8, :8], ".jpg")
    photo = whole[:2] + b"\xff\xe2" + struct.pack(">H", len(small) + 2) + small + whole[2:]
    assert decode(photo + b"a motion photo's video").shape == PIXELS.shape
    with pytest.raises(UnreadableImage, match="cut off"):
        decode(photo[:-40])


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(start=st.integers(0, 200), junk=st.binary(max_size=4), kept=st.integers(0, 6000))
def test_any_bytes_give_pixels_or_a_clear_error(suffix, start, junk, kept):
    encoded = encode(PIXELS, suffix)
    try:
        pixels = decode((encoded[:start] + junk + encoded[start + len(junk) :])[:kept])
        assert (pixels.dtype, pixels.shape[2]) == (np.uint8, 3)
    except UnreadableImage as error:
        assert str(error)
