"""A user's program, written against release 0.1. Never change it: later releases must run it.

It prints what it finds. `data/first-release.json` is what that release printed.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np

import scalable_pansh as sp
from scalable_pansh import metrics
from scalable_pansh.cli.app import commands

with np.load(Path(__file__).with_name("data") / "made4.npz") as arrays:
    pan, ms, truth, hpm = (arrays[name] for name in ("pan", "ms", "truth", "hpm"))

scene = sp.open_scene(pan, ms, {"hpm": hpm}, sensor="QB", reference=truth, crop=4)
scene["mine"] = scene["hpm"] * 0.9 + scene["pan"] * 0.1
alignment = sp.align(scene)
result = sp.evaluate(scene, "out", alignment=alignment, baselines=["gsa"], threads=1)
lazy = sp.evaluate_lazily(
    scene, sp.Alignment("global", alignment.rows, alignment.cols), indexes="r_sam"
)
reduced = sp.degrade(scene)
reduced["exp"] = sp.sharpen(reduced, "exp")
numbers = {
    **{
        f"{p} {i}": v
        for p, scores in sp.open_result("out").scores.items()
        for i, v in scores.items()
    },
    "phase": alignment.rows[0] + alignment.cols[-1] / 10,
    "map": float(result.maps("mine", "ms")["r_sam"].mean()),
    "lazy": dask.compute(lazy.scores)[0]["mine"]["r_sam"],
    "wald": sp.evaluate(reduced, indexes=["ergas"]).scores["exp"]["ergas"],
    "unmet": len(result.unmet("r_q2n>=0.999", "coverage>=0.99")),
    "d_rho": metrics.d_rho(pan[0] if pan.ndim == 3 else pan, hpm, sigma=8),
    "hqnr": metrics.hqnr(pan, ms, hpm, sensor="QB", matlab_compat=True),
    "jqm": metrics.score("jqm", hpm, pan=pan, ms=ms, sensor="QB"),
    "psnr": metrics.psnr(hpm, truth, data_range=2047),
}
for name, image in (("pan", pan), ("ms", ms), ("hpm", hpm)):
    np.save(name, image)
command = [sys.executable, "-m", "scalable_pansh", "evaluate", "--pan", "pan.npy", "--ms", "ms.npy"]
for name, options in {"unmet": "-f hpm.npy -s QB --require r_sam<=0", "bad": "-f ms.npy"}.items():
    numbers[f"exit {name}"] = subprocess.run(
        [*command, *options.split()], capture_output=True
    ).returncode

public = {name: getattr(module, name) for module in (sp, metrics) for name in module.__all__}
public |= {f"Result.{name}": getattr(sp.Result, name) for name in ("maps", "plot", "unmet")}
calls = {
    name: [
        f"{each.name} {place if each.kind == each.POSITIONAL_OR_KEYWORD else ''} {each.default!r}"
        for place, each in enumerate(inspect.signature(function).parameters.values())
    ]
    for name, function in public.items()
    if inspect.isfunction(function)
}
flags = {
    name: [o for p in each.params for o in p.opts + p.secondary_opts]
    for name, each in commands.commands.items()
}
print(json.dumps({"numbers": numbers, "calls": calls, "flags": flags}))
