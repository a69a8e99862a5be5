"""PNG, BMP, JPEG and TIFF, alone or stacked: x runs right, y up and z through the pages."""

import io
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import BmpImagePlugin, ImageSequence, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from fe2fft._errors import InputError, ModelWarning
from fe2fft._text import plain
from fe2fft.micro._formats.stored import FORMAT, Stored, Window

_LABELS = f"fe2fft labels, format {FORMAT}"  # marks our own pictures, whose values are never brightness

# Named decoders only: `Image.open` would try them all, and one of them starts Ghostscript.
_DECODERS: dict[bytes, Callable] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
}


class _Pages(NamedTuple):
    shape: tuple[int, ...]  # pages, rows, columns, channels
    itemsize: int
    are_labels: bool
    load: Callable[[], NDArray]


def open_pictures(paths: Sequence[Path]) -> Stored:
    """The pages of all `paths` in turn; a single page is 2D."""
    files = [_pages(path) for path in paths]
    first = files[0]
    for path, file in zip(paths, files, strict=True):
        if (file.shape[1:], file.itemsize) != (first.shape[1:], first.itemsize):
            raise InputError(
                f"the slices must be alike, but {plain(paths[0].name)} has {_layout(first)} "
                f"and {plain(path.name)} has {_layout(file)}."
            )
    count = sum(file.shape[0] for file in files)
    shape = (count, *first.shape[1:3]) if count > 1 else first.shape[1:3]

    def load(window: Window) -> NDArray:
        pixels = np.concatenate([_load(path, file) for path, file in zip(paths, files, strict=True)])
        return _grey_or_colour(pixels.reshape(*shape, -1), paths[0])[window]

    itemsize = first.itemsize * (2 if first.shape[3] == 1 else 16)  # colours are weighed as floats
    return Stored(shape, itemsize, "zyx", load, y_down=True, maybe_grey=not first.are_labels)


def write_png(path: Path, phases: NDArray) -> None:
    """Labels up to 255 index a palette that tells them apart; larger ones are 16-bit grey."""
    from PIL import Image

    if phases.ndim != 2 or phases.min() < 0 or phases.max() > 65535:
        raise InputError("A PNG holds a 2D cell with labels from 0 to 65535. Save this one as .tif or .vti.")
    rows = phases.T[::-1]
    image = Image.fromarray(rows.astype(np.uint8 if phases.max() < 256 else np.uint16))
    if image.mode == "L":
        labels, palette = np.unique(phases), np.zeros((256, 3), np.uint8)
        palette[labels] = np.linspace(0, 255, len(labels)).round()[:, None]
        image.putpalette(palette.tobytes())
    text = PngImagePlugin.PngInfo()
    text.add_text("Software", _LABELS)
    image.save(path, "PNG", pnginfo=text)


def write_tiff(path: Path, phases: NDArray) -> None:
    dtype = np.int32 if phases.min() < 0 else np.min_scalar_type(phases.max())
    pages = np.flip(phases.T, -2).astype(dtype)
    tifffile.imwrite(
        path, pages, photometric="minisblack", compression="zlib", software=_LABELS, metadata=None
    )


def _layout(pages: _Pages) -> str:
    _, rows, columns, channels = pages.shape
    return f"{columns} × {rows} pixels of {channels} × {8 * pages.itemsize} bits"


def _load(path: Path, pages: _Pages) -> NDArray:
    try:
        return pages.load().reshape(pages.shape)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from error  # which of the slices


def _pages(path: Path) -> _Pages:
    with path.open("rb") as file:
        head = file.read(26)
    if head[:2] not in _DECODERS:
        return _tiff_pages(path)
    decoder = _DECODERS[head[:2]]
    with decoder(path) as image:
        if image.mode == "CMYK":
            raise InputError("it is in CMYK. Save it as grey or RGB.")
        shape = (getattr(image, "n_frames", 1), image.height, image.width, len(image.getbands()))
        if image.format == "PNG" and head[24] == 16 and shape[3] > 1:
            return _Pages((1, *shape[1:]), 2, False, lambda: _deep_png(path))
        are_labels = image.mode == "P" or image.info.get("Software") == _LABELS
        return _Pages(shape, 2 if image.mode[0] == "I" else 1, are_labels, lambda: _frames(decoder, path))


def _frames(decoder: Callable, path: Path) -> NDArray:
    with decoder(_keep_indices(path) if decoder is BmpImagePlugin.BmpImageFile else path) as image:
        return np.stack([np.asarray(frame) for frame in ImageSequence.Iterator(image)])


def _keep_indices(path: Path) -> io.BytesIO:
    """A BMP with its first palette entry tinted: from a grey palette Pillow guesses a wrong bit depth."""
    content = bytearray(path.read_bytes())
    header = int.from_bytes(content[14:18], "little")
    if content[24 if header == 12 else 28] <= 8:  # bits per pixel
        content[14 + header : 16 + header] = b"\1\2"
    return io.BytesIO(content)


def _deep_png(path: Path) -> NDArray:
    """16 bits with colour or alpha. Pillow keeps only the high bytes, so ask it again for the low ones."""
    with PngImagePlugin.PngImageFile(path) as high, PngImagePlugin.PngImageFile(path) as low:
        is_grey = low.tile[0].args == "LA;16B"  # its four bytes fit in one RGBA pixel
        low.tile = [low.tile[0]._replace(args="RGBA" if is_grey else f"{low.mode};16L")]
        return (
            np.asarray(high, np.uint16) << 8 | np.asarray(low)[..., [1, 1, 1, 3] if is_grey else slice(None)]
        )


def _tiff_pages(path: Path) -> _Pages:
    with _strict_tiff(path) as tiff:
        parts = [part for part in tiff.series if not part.keyframe.is_reduced]
        first, page = parts[0], parts[0].keyframe
        if any((part.keyframe.shape, part.dtype) != (page.shape, first.dtype) for part in parts):
            raise InputError("its pages differ in size or type. Save one stack to a file.")
        if sum(n > 1 for n, axis in zip(first.shape, first.axes, strict=True) if axis not in "YXS") > 1:
            raise InputError(f"it has axes {first.axes}. Save one channel at one time as a stack of its own.")
        is_jpeg = page.compression == tifffile.COMPRESSION.JPEG  # stored as YCbCr, decoded as RGB
        if (page.photometric > tifffile.PHOTOMETRIC.PALETTE and not is_jpeg) or page.samplesperpixel > 4:
            raise InputError("its pixels are not grey, RGB or palette indices. Save it as one of those.")
        if page.tags.valueof("Orientation", 1) != 1:
            raise InputError("its Orientation tag turns or mirrors it. Save it upright.")
        frame = (page.imagelength, page.imagewidth, page.samplesperpixel)
        count = sum(math.prod(part.shape) for part in parts) // math.prod(frame)
        are_labels = page.photometric == tifffile.PHOTOMETRIC.PALETTE or page.software == _LABELS
        return _Pages((count, *frame), first.dtype.itemsize, are_labels, lambda: _tiff_pixels(path))


def _tiff_pixels(path: Path) -> NDArray:
    with _strict_tiff(path) as tiff:
        parts = [part for part in tiff.series if not part.keyframe.is_reduced]
        page = parts[0].keyframe
        try:
            stacks = [
                np.moveaxis(part.asarray(), part.axes.index("S") if "S" in part.axes else -1, -1)
                for part in parts
            ]
            return np.concatenate([stack.ravel() for stack in stacks])
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
                raise
    # tifffile leaves LZW, fax and JPEG to a large optional package; Pillow has them too.
    pixels = _frames(TiffImagePlugin.TiffImageFile, path)
    inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and page.bitspersample <= 8
    if pixels.dtype.itemsize < parts[0].dtype.itemsize:
        raise InputError("its compression cannot be read at this bit depth. Save it with deflate or none.")
    return ~pixels if inverted else pixels  # the stored values, as from tifffile


@contextmanager
def _strict_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF. tifffile only logs a broken chain of pages and goes on with fewer: make that an error."""
    problems: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            problems.append(record.getMessage())
        return False

    tifffile.logger().addFilter(note)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(note)
    if problems:
        raise ValueError(problems[0])


def _grey_or_colour(pixels: NDArray, path: Path) -> NDArray:
    """Drop alpha, unless it alone draws the picture, and drop the channel axis of a grey picture."""
    if pixels.shape[-1] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        if alpha.min() < alpha.max():
            if (pixels == pixels.reshape(-1, pixels.shape[-1])[0]).all():
                return alpha
            message = f"{plain(path)} is partly transparent. Only its colours tell the phases apart."
            warnings.warn(message, ModelWarning, stacklevel=2)
    return pixels[..., 0] if pixels.shape[-1] == 1 or (pixels == pixels[..., :1]).all() else pixels
