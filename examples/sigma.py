"""The paper's experiment on sigma: tune a small network on one pair, once for each sigma.

The pair is first reduced by Wald's protocol, so that each product has a truth to be scored
against. The scores go to sigma.csv and the crops to sigma.png. It needs PyTorch.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from experiment import open_scene, run, show_table, whole_numbers, write_table
from matplotlib.figure import Figure
from torch import nn

import scalable_pansh as sp
from scalable_pansh.losses import FullResolutionLoss

SIGMAS = (2, 4, 8, 16, 32, 64)
INDEXES = ("ergas", "sam", "q2n", "scc", "r_ergas", "d_rho")
SCALE, CROP = 2048, 56


class Network(nn.Module):
    """Three convolutions, which learn what to add to the expanded MS. They start at nothing."""

    def __init__(self, bands: int, width: int = 16) -> None:
        super().__init__()
        sizes = (bands + 1, width), (width, width), (width, bands)
        first, second, last = (nn.Conv2d(*s, 3, padding=1, padding_mode="replicate") for s in sizes)
        nn.init.zeros_(last.weight), nn.init.zeros_(last.bias)
        self.layers = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)

    def forward(self, pan: torch.Tensor, expanded: torch.Tensor) -> torch.Tensor:
        both = torch.cat([pan, expanded], 1).contiguous(memory_format=torch.channels_last)
        spread = both.std()
        return expanded + spread * self.layers((both - both.mean((2, 3), keepdim=True)) / spread)


def tune(images: Sequence[np.ndarray], loss: FullResolutionLoss, steps: int, seed: int):
    """The product, and the two terms of the loss that it reached."""
    pan, ms, expanded = (torch.tensor(np.array(each, ndmin=4)) / SCALE for each in images)
    torch.manual_seed(seed)
    network = Network(ms.shape[1])
    optimizer = torch.optim.Adam(network.parameters(), 5e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        loss(pan, ms, network(pan, expanded)).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        fused = network(pan, expanded)
        return SCALE * fused[0].numpy(), [float(term) for term in loss.terms(pan, ms, fused)]


def draw(path: Path, images: dict[str, np.ndarray], truth: np.ndarray) -> None:
    """The busiest of the inner crops, a middling one and the calmest, under one stretch."""
    rgb = {8: [4, 2, 1], 4: [2, 1, 0], 3: [2, 1, 0]}.get(len(truth), [0, 0, 0])
    low, high = np.percentile(truth[rgb], (1, 99), axis=(1, 2))
    side = min(CROP, min(truth.shape[1:]) // 3)
    tops, lefts = (range(side, size - 2 * side + 1, side) for size in truth.shape[1:])
    crops = [np.s_[:, y : y + side, x : x + side] for y in tops for x in lefts]
    crops.sort(key=lambda crop: -np.abs(np.diff(truth[crop])).mean())
    figure = Figure((1.25 * len(images), 4), dpi=90, layout="constrained")
    rows = figure.subplots(3, len(images))
    for axes, crop in zip(rows, (crops[0], crops[len(crops) // 2], crops[-1]), strict=True):
        for axis, image in zip(axes, images.values(), strict=True):
            shown = (np.moveaxis(image[crop][rgb], 0, -1) - low) / (high - low)
            axis.imshow(shown.clip(0, 1), interpolation="nearest")
            axis.set_axis_off()
    for axis, name in zip(rows[0], images, strict=True):
        axis.set_title(name, fontsize=10)
    figure.savefig(path)


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--pan", help="the panchromatic image; by default the demo's made-up scene")
    add("--ms", action="append", help="the MS image; repeat for a file per band")
    add("--sensor", help="such as WV3, or generic")
    add("--window", type=whole_numbers(4), metavar="COL,ROW,WIDTH,HEIGHT", help="in PAN pixels")
    add("--side", type=int, default=256, help="the most PAN pixels a side to tune on; default 256")
    add("--steps", type=int, default=150, help="default 150")
    add("--seed", type=int, default=0, help="of the network's first weights; default 0")
    add("--no-floors", action="store_true", help="set both floors of the loss to 0")
    add("--out", type=Path, default=Path("out/experiments"), help="default out/experiments")
    return parser


def main(words: Sequence[str] | None = None) -> None:
    arguments = command_line().parse_args(words)
    reduced, sensor = sp.degrade(open_scene(arguments)), arguments.sensor or "WV3"
    ratio = round(reduced.pan.shape[-1] / reduced.ms.shape[-1])
    cells = min(arguments.side, *reduced.pan.shape) // ratio
    pan, truth = (
        reduced[n][..., : cells * ratio, : cells * ratio].values for n in ("pan", "reference")
    )
    ms = reduced.ms[:, :cells, :cells].values
    if not all(np.isfinite(each).all() for each in (pan, ms, truth)):
        raise sp.InputError("The losses know no missing pixels. Choose a --window without any.")
    pair = sp.open_scene(pan, ms, sensor=sensor)
    products = {method: sp.sharpen(pair, method).values for method in ("exp", "mtf-glp-hpm")}
    options = {"spectral_floor": 0, "spatial_floor": 0} if arguments.no_floors else {}
    alignment, terms = sp.align(pair), {}
    for sigma in SIGMAS:
        loss = FullResolutionLoss(sensor, sigma=sigma, alignment=alignment, **options)
        tuned = tune((pan, ms, products["exp"]), loss, arguments.steps, arguments.seed)
        products[f"sigma {sigma}"], terms[f"sigma {sigma}"] = tuned
    scene = sp.open_scene(pan, ms, products, reference=truth, sensor=sensor)
    scores = sp.evaluate(scene, indexes=INDEXES, maps=False).scores
    header = ("product", "spectral term", "spatial term", *INDEXES)
    rows = [
        (name, *terms.get(name, ("", "")), *(scores[name][index] for index in INDEXES))
        for name in products
    ]
    show_table(header, rows, 3)
    write_table(arguments.out / "sigma.csv", header, rows)
    draw(arguments.out / "sigma.png", {"truth": truth} | products, truth)


if __name__ == "__main__":
    run(main)
