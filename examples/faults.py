"""Which faults does --diagnose name, and how often does it find one in a sound product?

Each scene is used at full resolution, as it was delivered. Eleven classical methods make the sound
products, and 33 faults are put into those of MTF-GLP-HPM and GSA, at seeded random places. With
--whole, each scene is also mirrored to that size, with fresh noise everywhere, and those two
methods are diagnosed on it.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import dask.array as da
import experiment
import numpy as np
import products
import xarray as xr

import scalable_pansh as sp

KINDS = ("blurred", "oversharpened", "noisy", "shifted", "colour", "seam", "patch")
SPOILED = ("mtf-glp-hpm", "gsa")
PATCH = 128


class Case(NamedTuple):
    kind: str
    name: str
    values: np.ndarray
    place: tuple[slice, slice] | None = None
    """The rows and columns that the finding's window must meet."""


def scaled(image: np.ndarray, where: Any, factor: float) -> np.ndarray:
    image = image.copy()
    image[where] *= factor
    return image


def faults(sound: np.ndarray, ms: np.ndarray, random: np.random.Generator) -> Iterator[Case]:
    """`ms` is the MS merely enlarged."""
    bands, height, width = sound.shape
    fine = sound - products.blurred(sound, 1)
    ringing = products.blurred(sound, 0.8) - products.blurred(sound, 1.6)
    yield Case("blurred", "Gaussian of 1.2 pixels", products.blurred(sound, 1.2))
    yield Case("blurred", "Gaussian of 2 pixels", products.blurred(sound, 2))
    yield Case("blurred", "1.5 pixels along the rows", products.blurred(sound, (0, 1.5)))
    yield Case("blurred", "MS enlarged", ms)
    yield Case("oversharpened", "unsharp mask 1 × 1.5 pixels", products.unsharp(sound, 1, 1.5))
    yield Case("oversharpened", "unsharp mask 2 × 1 pixel", products.unsharp(sound, 2, 1))
    yield Case("oversharpened", "ringing", sound + 4 * ringing)
    yield Case("noisy", "noise as the injected detail", products.noisy(sound, sound - ms, random))
    yield Case("noisy", "noise as the finest detail", products.noisy(sound, fine, random))
    yield Case("noisy", "JPEG of quality 15", products.jpeg(sound, 15))
    yield Case("shifted", "1 pixel", products.moved(sound, 0, 1))
    yield Case("shifted", "3 and 5 pixels", products.moved(sound, 3, -5))
    yield Case("colour", "a band 10% high", scaled(sound, random.integers(bands), 1.1))
    yield Case("colour", "an offset of 8%", sound + 0.08 * sound.mean())
    yield Case("colour", "two bands swapped", sound[[1, 0, *range(2, bands)]])
    row, col = (int(random.integers(size // 4, 3 * size // 4)) for size in (height, width))
    down, across = np.s_[:, col : col + 1], np.s_[row : row + 1, :]
    yield Case("seam", "3% along a column", scaled(sound, np.s_[..., col:], 1.03), down)
    yield Case("seam", "3% along a row", scaled(sound, np.s_[:, row:], 0.97), across)
    yield Case("seam", "5% in one band", scaled(sound, np.s_[1, row:], 1.05), across)
    y, x = np.indices((height, width))
    slanted = np.s_[:, y - row > random.uniform(0.2, 0.9) * (x - col)]
    yield Case("seam", "4% along a slanted line", scaled(sound, slanted, 1.04))
    feathered = sound * (1 + 0.04 * np.clip((x - col) / 32 + 0.5, 0, 1))
    yield Case("seam", "4% over 32 columns", feathered, down)
    elsewhere = np.roll(sound, (height // 2, width // 3), (1, 2))
    fills = {"duplicated": elsewhere, "black": 0 * sound, "unsharpened": ms}
    for name, fill in (*fills.items(), ("blurred", products.blurred(sound, 2.5))):
        top, left = (int(random.integers(size - PATCH)) for size in (height, width))
        place, values = np.s_[top : top + PATCH, left : left + PATCH], sound.copy()
        values[:, *place] = fill[:, *place]
        yield Case("patch", name, values, place)
    distances, middle = np.hypot(y - row, x - col), np.s_[row : row + 1, col : col + 1]
    yield Case("noisy", "detail with the wrong sign", 2 * ms - sound)
    for kind, name, where, fill in (
        (
            "noisy",
            "noise in one tile",
            slice(None),
            products.noisy(sound, 2 * (sound - ms), random),
        ),
        ("patch", "one band black", 1, 0 * sound),
    ):
        values = sound.copy()
        values[where, *place] = fill[where, *place]
        yield Case(kind, name, values, place)
    levels = sound.mean((1, 2), keepdims=True)
    yield Case("colour", "grey, tinted", levels * sound.mean(0) / levels.mean())
    soft = sound * (1 + 0.12 * np.exp(-np.square(distances / 100)))
    yield Case("colour", "a soft cast of 12%", soft, middle)
    yield Case(
        "colour", "a band 10% high in a disc", scaled(sound, (1, distances < 80), 1.1), middle
    )
    yield Case("colour", "contrast 1.4 times", levels + 1.4 * (sound - levels))
    yield Case("seam", "a black line", scaled(sound, np.s_[:, row], 0), across)
    strip = np.where(y >= 2 * height // 3, products.moved(sound, 0, 1), sound)
    yield Case("shifted", "1 pixel in a third", strip, np.s_[2 * height // 3 :, :])


def cases(scene: xr.Dataset, random: np.random.Generator) -> Iterator[tuple[str, Case]]:
    made = products.classical(scene)
    ms = made.pop("exp")
    yield from ((method, Case("sound", "", values)) for method, values in made.items())
    for method in SPOILED:
        yield from ((method, case) for case in faults(made[method], ms, random))


def diagnose(scene: xr.Dataset, **options: Any) -> list[list[dict[str, Any]]]:
    result = sp.evaluate(scene, indexes="est_ergas", diagnose=True, maps=False, **options)
    return [entry["findings"] for entry in result.to_dict()["products"].values()]


def is_named(case: Case, finding: dict[str, Any]) -> bool:
    if finding["kind"] != case.kind or case.place is None or finding["window"] is None:
        return finding["kind"] == case.kind
    left, top, width, height = finding["window"]
    spans = zip(case.place, (top, left), (height, width), strict=True)
    return all((s.start or 0) < at + n and at < (s.stop or np.inf) for s, at, n in spans)


def mirrored(image: np.ndarray, period: Sequence[int], noise: float, block_info: Any) -> np.ndarray:
    _, *spans = block_info[None]["array-location"]
    rows, cols = (np.arange(*span) % (2 * n) for span, n in zip(spans, period, strict=True))
    rows, cols = (np.minimum(i, 2 * n - 1 - i) for i, n in zip((rows, cols), period, strict=True))
    block = image[:, rows][:, :, cols].astype("f4")
    random = np.random.default_rng([len(image), *(start for start, _ in spans)])
    return block + noise * random.standard_normal(block.shape, "f4")


def whole_scene(scene: xr.Dataset, side: int) -> xr.Dataset:
    """A lazy scene. The mirror images also reverse the misregistration, as terrain does."""
    ratio, images = scene.attrs["ratio"], []
    period = np.minimum(scene.ms.shape[1:], np.array(scene.pan.shape) // ratio)
    for image, factor in ((scene.pan.values[None], ratio), (scene.ms.values, 1)):
        noise, size = 0.002 * float(image.mean()), side // ratio * factor
        block: Callable[..., np.ndarray] = partial(mirrored, image, period * factor, noise)
        chunks = da.core.normalize_chunks(
            (-1, 256 * factor, 256 * factor), (len(image), size, size)
        )
        images.append(da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), "f4")))
    return sp.open_scene(*images, mtf=scene.attrs["mtf"])


def main(words: Sequence[str] | None = None) -> None:
    parser = experiment.study_command_line(__doc__, side=768)
    parser.add_argument("--whole", type=int, metavar="SIDE", help="in PAN pixels, such as 16384")
    arguments = parser.parse_args(words)
    counts: Counter[tuple[str, str]] = Counter()
    records, wholes = [], []
    for name, scene in experiment.open_scenes(arguments):
        waiting = cases(scene, np.random.default_rng(0))
        while batch := list(islice(waiting, 11)):
            made = {f"product{i}": case.values for i, (_, case) in enumerate(batch)}
            found = diagnose(products.with_products(scene, made))
            for (method, case), findings in zip(batch, found, strict=True):
                kinds = {finding["kind"] for finding in findings}
                right = any(is_named(case, finding) for finding in findings)
                right |= case.kind == "sound" and not kinds
                counts.update([(case.kind, "made"), *[(case.kind, "right")] * right])
                counts.update((kind, case.kind == "sound") for kind in kinds - {case.kind})
                records.append([name, method, case.kind, case.name, right, " ".join(sorted(kinds))])
        if arguments.whole:
            found = diagnose(whole_scene(scene, arguments.whole), baselines=SPOILED)
            wholes.append([name, *map(len, found)])
            print(*(f"{name}: {finding}\n" for each in found for finding in each), sep="", end="")
    sound = counts["sound", "made"]
    header = ["kind", "made", "named", f"in {sound} sound products", "beside another fault"]
    rows = [[k, *(counts[k, column] for column in ("made", "right", True, False))] for k in KINDS]
    rows.append(["all", *np.sum([row[1:] for row in rows], 0).tolist()])
    experiment.show_table(header, rows, 0)
    experiment.write_table(arguments.out / "faults.csv", header, rows)
    print(f"\nNothing was found in {counts['sound', 'right']} of {sound} sound products.\n")
    if wholes:
        header = [f"findings at {arguments.whole} × {arguments.whole}", *SPOILED]
        experiment.show_table(header, wholes, 0)
        experiment.write_table(arguments.out / "faults_whole.csv", header, wholes)
    header = ["scene", "method", "kind", "fault", "right", "found"]
    experiment.write_table(arguments.out / "faults_cases.csv", header, records)
    print(f"Wrote the tables and faults_cases.csv in {arguments.out}")


if __name__ == "__main__":
    experiment.run(main)
