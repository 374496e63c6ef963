import io
import struct
from zlib import crc32

import cv2
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

from tsrflow.core.imaging.headers import is_image, jpeg_orientation, stated_size
from tsrflow.core.imaging.images import UnreadableImage, as_rgb, decode, encode
from tsrflow.core.imaging.pillow import pillow_pixels

PIXELS = cv2.resize(np.random.default_rng(0).integers(0, 256, (3, 4, 3), np.uint8), (48, 32))
SUFFIXES = [".jpg", ".png", ".ppm", ".webp", ".bmp", ".tiff"]


def with_orientation(pixels, suffix, code):
    exif = b"II*\0" + struct.pack("<IHHHIII", 8, 1, 274, 3, 1, code, 0)
    blocks = [np.frombuffer(exif, np.uint8)]
    return cv2.imencodeWithMetadata(suffix, pixels, [cv2.IMAGE_METADATA_EXIF], blocks)[1].tobytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format(suffix):
    encoded = encode(PIXELS, suffix)
    assert stated_size(encoded) == (48, 32) and is_image(encoded[:32])
    assert np.abs(decode(encoded).astype(int) - PIXELS).mean() <= (4 if suffix == ".jpg" else 0)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
@pytest.mark.parametrize("code", range(1, 9))
def test_exif_orientation_as_opencv_applies_it(suffix, code):
    encoded = with_orientation(PIXELS, suffix, code)
    upright = cv2.imdecode(np.frombuffer(encoded, np.uint8), cv2.IMREAD_COLOR_RGB)
    assert upright.shape[0] == (48 if code > 4 else 32)
    assert np.array_equal(decode(encoded), upright)


@pytest.mark.parametrize("code", range(1, 9))
def test_a_pillow_image_is_turned_as_pillow_would_turn_it(code):
    encoded = with_orientation(PIXELS, ".jpg", code)
    image = Image.open(io.BytesIO(encoded))
    assert jpeg_orientation(encoded) == code
    assert np.array_equal(pillow_pixels(image), ImageOps.exif_transpose(image))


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


def png_chunk(kind, content):
    return (
        struct.pack(">I", len(content)) + kind + content + struct.pack(">I", crc32(kind + content))
    )


def webp_header(width, height):
    bits = (width - 1) | (height - 1) << 14
    chunk = b"VP8L" + struct.pack("<IBI", 14, 0x2F, bits) + bytes(9)
    return b"RIFF" + struct.pack("<I", 4 + len(chunk)) + b"WEBP" + chunk


HUGE_HEADERS = {
    "ppm": b"P6 20000 20000 255\n",
    "png": b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", struct.pack(">IIB4x", 20000, 20000, 8)),
    "jpeg": b"\xff\xd8\xff\xc0"
    + struct.pack(">HBHHB3x", 11, 8, 20000, 20000, 1)
    + b"\xff\xda\0\x02",
    "bmp": b"BM" + bytes(12) + struct.pack("<IiiHH24x", 40, 20000, -20000, 1, 24),
    "tiff": b"II*\0"
    + struct.pack("<IH" + 2 * "HHII" + "I", 8, 2, 256, 4, 1, 20000, 257, 4, 1, 20000, 0),
}


@pytest.mark.parametrize("header", HUGE_HEADERS.values(), ids=HUGE_HEADERS)
def test_too_many_pixels_are_refused_from_the_header(header):
    with pytest.raises(UnreadableImage, match="20000 x 20000 pixels, past the limit"):
        decode(header)


@pytest.mark.parametrize("side", [12000, 16000])  # Pillow itself refuses only the second
def test_a_webp_with_too_many_pixels_is_refused_from_the_header(side):
    with pytest.raises(UnreadableImage, match="past the limit"):
        decode(webp_header(side, side))


def test_files_that_opencv_decodes_but_pillow_would_not_open():
    floats = (PIXELS / 255).astype(np.float32)
    uncompressed = [cv2.IMWRITE_TIFF_COMPRESSION, 1]
    tiff = cv2.imencode(".tiff", floats[..., ::-1], uncompressed)[1].tobytes()
    png = encode(PIXELS, ".png")
    comment_with_wrong_checksum = png_chunk(b"tEXt", b"a\0b")[:-4] + bytes(4)
    for encoded in (tiff, png[:33] + comment_with_wrong_checksum + png[33:]):
        assert np.array_equal(decode(encoded), PIXELS)


def test_other_files_are_not_taken_for_images():
    for start in (
        b"",
        b"P6 is the name of this car park",
        b"GIF89a",
        b"\0\0\0\x10ftypisom\0\0\0\0",
    ):
        assert not is_image(start) and stated_size(start) is None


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


@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_has_the_pixels_whose_hash_earlier_releases_stored(mode, progressive):
    pixels = np.random.default_rng(0).integers(0, 256, (37, 51, 3), np.uint8)
    file = io.BytesIO()
    Image.fromarray(pixels).convert(mode).save(file, "JPEG", progressive=progressive)
    unchanged = cv2.imdecode(np.frombuffer(file.getvalue(), np.uint8), cv2.IMREAD_UNCHANGED)
    expected = np.broadcast_to(np.atleast_3d(unchanged)[..., ::-1], pixels.shape)
    assert np.array_equal(decode(file.getvalue()), expected)
