"""What it costs each index when a product is resampled, and then put back by `regrid`.

python examples/regrid_cost.py PAN MS FUSED SENSOR CRS
"""

import sys
import tempfile
from pathlib import Path

import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.vrt import WarpedVRT
from rasterio.warp import Resampling

import scalable_pansh as sp

INDEXES = ["r_q2n", "r_q", "r_sam", "r_ergas", "d_rho", "d_lambda", "d_s", "hqnr"]


def main(pan: str, ms: str, fused: str, sensor: str, crs: str) -> None:
    with tempfile.TemporaryDirectory() as folder, rasterio.open(fused) as source:
        a, b, c, d, e, f = tuple(source.transform)[:6]
        shifted = {"transform": Affine(a, b, c + a / 2, d, e, f + e / 2)}
        shifted |= {"width": source.width, "height": source.height}
        products = {"as fused": Path(fused)}
        for place, grid in {"half a pixel off": shifted, crs: {"crs": crs}}.items():
            for kernel in ("nearest", "bilinear", "cubic", "lanczos"):
                path = products[f"{place}, {kernel}"] = Path(folder, f"{len(products)}.tif")
                with WarpedVRT(source, resampling=Resampling[kernel], nodata=0, **grid) as warped:
                    rasterio.shutil.copy(warped, path, driver="GTiff")
        scene = sp.open_scene(pan, ms, products, sensor=sensor, regrid=True, crop=32)
        scores = sp.evaluate(scene, indexes=INDEXES, maps=False).scores
    print("| Product |", " | ".join(f"`{index}`" for index in INDEXES), "|")
    for name, found in scores.items():
        print(f"| {name} |", " | ".join(f"{found[index]:.3f}" for index in INDEXES), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
