"""The options that name a scene's images and its ground."""

import os
import re

import click

from ..errors import InputError
from .parameters import Numbers, Values, flag, option, storage, together

_FOUR_NUMBERS = ("--window", "--bounds")
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?,?", re.IGNORECASE)
_IMAGE = re.compile(r"\.(tiff?|vrt|jp2|ntf|img|png|zarr|npy)/?(\?.*)?$", re.IGNORECASE)
_ARRAYS = re.compile(r"\.(mat|h5|hdf5|npz|nc)(:[^/]*)?$", re.IGNORECASE)
"""These may be a SOURCE, unless PAN and MS are named anyway."""
_OPENING = (
    *("source", "pan", "ms", "fused", "reference", "sample", "sensor", "mtf", "bands"),
    *("nodata", "mask", "window", "bounds", "crop", "ratio", "regrid", "fused_scale"),
    *("endpoint", "anonymous"),
)


class Command(click.Command):
    """Takes the four numbers of a rectangle as one word, or as four in GDAL's manner."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for i, word in enumerate(args):
            four = args[i + 1 : i + 5]
            if word in _FOUR_NUMBERS and len(four) == 4 and all(map(_NUMBER.fullmatch, four)):
                args[i + 1 : i + 5] = [" ".join(four)]
        _check_repeated(args)
        return super().parse_args(ctx, args)


def _check_repeated(args: list[str]) -> None:
    """A second image after -f or --ms, as a shell's * leaves it, would be taken for SOURCE."""
    has_pair = "--pan" in args and "--ms" in args
    has_source = bool(args) and not args[0].startswith("-")
    args = [part for word in args for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    for word, first, second in zip(args, args[1:], args[2:], strict=False):
        if word not in ("-f", "--fused", "--ms") or second.startswith("-"):
            continue
        if has_source or _IMAGE.search(second) or (has_pair and _ARRAYS.search(second)):
            raise InputError(
                f"{word} takes one image, but {first} is followed by {second}. "
                f"Repeat {word} for each, as in {word} {first} {word} {second}."
            )


pan_and_ms = together(
    click.argument("source", required=False),
    option("-i", "--input", "input_file", metavar="SOURCE", text="The same as SOURCE."),
    option("--pan", metavar="PATH", text="The panchromatic image."),
    option("--ms", metavar="PATH", multiple=True, text="The MS image. Repeat for a file per band."),
    option("-s", "--sensor", metavar="NAME", text="Such as WV3; see the command sensors."),
    option(
        "--mtf",
        metavar="G,G,…|estimate",
        text="The MS bands' gains at Nyquist, or estimate them from the scene.",
    ),
    option(
        "--bands",
        metavar="N,N,…",
        text="The MS bands that the product holds, in its order: numbers from 1, ranges or names, "
        "as in 5,3,2 or 1-40 or R,G,B. A - leaves a band of the product out.",
    ),
    option("--nodata", metavar="VALUE|none", text="Marks missing pixels, in place of the tags."),
    option("--mask", metavar="PATH", text="A raster or GeoJSON of the ground to score."),
    option(
        "--window",
        type=Numbers(int),
        metavar="COL,ROW,WIDTH,HEIGHT",
        text="Only these PAN pixels.",
    ),
    option(
        "--bounds",
        type=Numbers(float),
        metavar="LEFT,BOTTOM,RIGHT,TOP",
        text="Only this ground, in the PAN's CRS.",
    ),
    option("--sample", type=int, text="One scene of a research file with several, from 0."),
    storage,
)

products = together(
    option(
        "-f",
        "--fused",
        metavar="[NAME=]PATH",
        multiple=True,
        text="A product. Repeat to compare several, or repeat one NAME for a file per band.",
    ),
    option(
        "--fused-scale",
        metavar="[NAME=]FACTOR",
        multiple=True,
        text="Multiplies the products' values, such as 2047 for products in 0…1.",
    ),
    flag("--regrid", text="Resample a product that is not on the PAN grid."),
    option("--reference", metavar="PATH", text="The ground truth, for Wald's protocol."),
    option("--crop", type=int, default=0, text="PAN pixels to leave out on every side."),
    option("--ratio", type=int, text="For ergas, if there is a reference but no PAN and MS."),
)


def take_inputs(values: Values) -> Values:
    """The arguments of `assemble`."""
    inputs = {name: values.pop(name) for name in _OPENING if name in values}
    if (named := values.pop("input_file")) is not None:
        if inputs["source"] is not None:
            raise InputError("SOURCE and -i mean the same. Give one of them.")
        inputs["source"] = named
    if "fused_scale" in inputs:
        inputs["fused_scale"] = _scales(inputs["fused_scale"])
    return inputs | {"fused": [_named(text) for text in inputs.get("fused", ())]}


def _scales(texts: tuple[str, ...]) -> str | dict[str, str] | None:
    named = {name: factor for name, _, factor in (text.rpartition("=") for text in texts)}
    if len(named) < len(texts) or ("" in named and len(texts) > 1):
        raise InputError("Give --fused-scale once for all products, or as NAME=FACTOR for each.")
    return named.get("", named or None)


def _named(text: str) -> tuple[str | None, str]:
    """A path may hold = too, as in date=2026/fused.tif or a signed URL."""
    name, separator, path = text.partition("=")
    if not separator or "://" in name or os.path.exists(text):
        return None, text
    if name.startswith(("/", "./", "../", "~")) and not os.path.exists(path):
        return None, text
    return name, path
