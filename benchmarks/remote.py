"""Bytes fetched over bytes stored, from S3."""

import subprocess
import tempfile
from pathlib import Path

from tests.servers import dummy_credentials, web_server

from .scenes import Scene
from .timing import COMMAND


def measure(scene: Scene, *options: str) -> list[float]:
    """For the product, the PAN, the MS and all three, and then the number of requests.

    The server is the tests' read-only one, since moto reads a whole object for every range.
    """
    with tempfile.TemporaryDirectory() as root, dummy_credentials(), web_server(root) as server:
        Path(root, "scenes").mkdir()
        for role, path in scene.items():
            Path(root, "scenes", f"{role}.tif").symlink_to(path)
        inputs = [f"--{role}=s3://scenes/{role}.tif" for role in scene]
        others = ["--sensor=WV3", f"--endpoint={server.url}", *options]
        subprocess.run([*COMMAND, "evaluate", *inputs, *others], check=True, capture_output=True)
        log = server.log()
    roles = ("fused", "pan", "ms")
    stored = [scene[role].stat().st_size for role in roles]
    fetched = [sum(e["bytes"] for e in log if e["request"].endswith(f"/{r}.tif")) for r in roles]
    ratios = [a / b for a, b in zip(fetched, stored, strict=True)]
    return [*ratios, sum(fetched) / sum(stored), len(log)]
