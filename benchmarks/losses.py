"""The time of the losses, forward and backward, on one image of eight bands.

python -m benchmarks.losses [--sides 256 2048] [--device cuda]
"""

import argparse
import time
from collections.abc import Callable
from statistics import median

import torch

from scalable_pansh import losses

_SECONDS = 2

FUNCTIONS: dict[str, Callable[..., torch.Tensor]] = {
    "`d_rho`": lambda pan, ms, fused: losses.d_rho(pan, fused),
    "`d_rho`, sigma 64": lambda pan, ms, fused: losses.d_rho(pan, fused, sigma=64),
    "The loss": losses.FullResolutionLoss("WV3"),
    "The loss with no search": losses.FullResolutionLoss("WV3", alignment="none"),
    "The loss with the gate": losses.FullResolutionLoss("WV3", gate=True),
}


def measure(function: Callable[..., torch.Tensor], side: int, device: str) -> list[float]:
    """Median milliseconds forward and backward, after a first call that is not counted."""
    shapes = (1, 1, side, side), (1, 8, side // 4, side // 4), (1, 8, side, side)
    pan, ms, fused = (torch.rand(shape, device=device) for shape in shapes)
    # On a CPU, the one thread's own time, which other programs do not add to.
    clock = time.process_time if device == "cpu" else time.perf_counter
    times: list[tuple[float, float]] = []
    while len(times) < 2 or (len(times) < 50 and sum(map(sum, times)) < _SECONDS):
        start = clock()
        value = function(pan, ms, fused.requires_grad_())
        value.item()  # waits for the device
        middle = clock()
        torch.autograd.grad(value, fused)[0][0, 0, 0, 0].item()
        times.append((middle - start, clock() - middle))
    return [1000 * median(each) for each in zip(*times[1:], strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.losses", description=__doc__)
    parser.add_argument("--sides", nargs="+", type=int, default=[256, 2048])
    parser.add_argument("--device", default="cpu")
    given = parser.parse_args()
    torch.set_num_threads(1)
    header = [f"{side}² {way}" for side in given.sides for way in ("forward", "backward")]
    print(f"| Milliseconds | {' | '.join(header)} |\n{'|---' * (len(header) + 1)}|")
    for name, function in FUNCTIONS.items():
        cells = [each for side in given.sides for each in measure(function, side, given.device)]
        print(f"| {name} | {' | '.join(f'{cell:.0f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
