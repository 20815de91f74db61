"""Servers and clusters on loopback, for the tests and the benchmarks.

Each is a process of its own, since GDAL holds the GIL during some requests.
"""

import json
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple
from unittest import mock

_MOTO = (
    "import sys; from moto.server import ThreadedMotoServer as Server;"
    "server = Server('127.0.0.1', 0, verbose=False); server.start();"
    "print(server.get_host_and_port()[1], flush=True); sys.stdin.read(); server.stop()"
)


@contextmanager
def dummy_credentials():
    """The user's own never reach a test, and no client asks a cloud's metadata service."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    variables |= {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "CPL_AWS_AUTODETECT_EC2": "NO",
        # A thread of GDAL's that misses our settings must not fall back on Amazon's host.
        "AWS_S3_ENDPOINT": "127.0.0.1:1",
        "AWS_VIRTUAL_HOSTING": "FALSE",
    }
    with mock.patch.dict(os.environ, variables, clear=True):
        yield


@contextmanager
def _serving(*arguments):
    """The URL of a server that prints its port, and ends with its standard input."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *map(str, arguments)], **pipes) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}"


@contextmanager
def s3_server():
    """The endpoint of moto's server. Dummy credentials are set for as long as it runs."""
    with dummy_credentials(), _serving("-c", _MOTO) as endpoint:
        yield endpoint


class Web(NamedTuple):
    url: str

    def rules(self, **rules):
        """See `web_server.Rules`. This also empties the log, and lets held requests go."""
        urllib.request.urlopen(f"{self.url}/_rules", json.dumps(rules).encode()).close()

    def log(self):
        with urllib.request.urlopen(f"{self.url}/_log") as response:
            return json.load(response)

    def faults(self):
        return [entry["fault"] for entry in self.log() if entry["fault"]]


@contextmanager
def web_server(target):
    """Serves the folder `target`, or stands in front of the server at that URL."""
    with _serving(Path(__file__).with_name("web_server.py"), target) as url:
        yield Web(url)


@contextmanager
def tls_server(target, certificate):
    """The URL of a `web_server` that is trusted only by the file `certificate`, which it writes."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), timedelta(1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    certificate.write_bytes(signed.public_bytes(pem) + secret)
    with _serving(Path(__file__).with_name("web_server.py"), target, certificate) as url:
        yield url.replace("http", "https")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


@contextmanager
def running(*arguments, **options):
    """A Python process that is killed at the end."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Processes:
    """A scheduler and its workers, started as on the command line."""

    def __init__(self, folder, stack):
        self.folder, self.stack = Path(folder), stack
        self.file, self.log = self.folder / "scheduler.json", self.folder / "cluster.log"
        self.workers = {}
        self.scheduler = self._start("scheduler", "--port", "0")

    def add_worker(self, name):
        options = ("--name", name, "--no-nanny", "--nthreads", "1", "--memory-limit", "0")
        self.workers[name] = self._start("worker", *options, "--local-directory", self.folder)

    def _start(self, *command):
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        log = self.stack.enter_context(self.log.open("a"))
        arguments = ("-m", "dask", *command, *loopback, "--scheduler-file", self.file)
        return self.stack.enter_context(running(*arguments, stderr=log, cwd=self.folder))


@contextmanager
def dask_cluster(folder, workers=2):
    """The processes, and a client of theirs that is not the current one."""
    import distributed

    with ExitStack() as stack:
        processes = Processes(folder, stack)
        for number in range(workers):
            processes.add_worker(f"worker-{number}")
        wait_for(processes.file.exists)
        client = distributed.Client(scheduler_file=str(processes.file), set_as_default=False)
        stack.callback(client.close)
        client.wait_for_workers(workers, timeout=120)
        yield processes, client
