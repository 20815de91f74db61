"""A loopback HTTP server that counts bytes, and fails on request. `servers.web_server` starts it.

It stands in front of another server, or serves a folder as a read-only S3 store or web site.
POST /_rules sets how it misbehaves, and GET /_log tells what it has seen since.
"""

import contextlib
import http.client
import json
import re
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit


class Rules:
    """Of the requests that `match`, those `after` so many get each of `faults` in turn.

    A fault is a status, "drop" (no answer), "cut" (half an answer), "hold" (wait for new rules,
    then drop) or None. Requests without the `query` are refused.
    """

    def __init__(self, match="", after=0, faults=(None,), query=""):
        self.match, self.after, self.faults, self.query = match, after, faults, query
        self.log, self.matched = [], 0
        self.lock, self.replaced = threading.Lock(), threading.Event()

    def fault_for(self, request):
        if self.query not in request:
            return 403
        with self.lock:
            if not re.search(self.match, request):
                return None
            self.matched += 1
            turn = self.matched - self.after - 1
        return None if turn < 0 else self.faults[turn % len(self.faults)]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    rules = Rules()
    target = ""

    def answer(self):
        body, rules = self.rfile.read(int(self.headers.get("Content-Length", 0))), Handler.rules
        if self.path == "/_log":
            return self.send(200, {}, json.dumps(rules.log).encode())
        if self.path == "/_rules":
            Handler.rules = Rules(**json.loads(body))
            rules.replaced.set()
            return self.send(200, {}, b"")
        request = f"{self.command} {self.path}"
        fault = rules.fault_for(request)
        headers = {name.lower(): value for name, value in self.headers.items()}
        entry = {"request": request, "fault": fault, "headers": headers, "bytes": 0}
        rules.log.append(entry)
        if fault == "hold":
            rules.replaced.wait(120)
        self.close_connection |= fault in ("hold", "drop", "cut")
        if fault in ("hold", "drop"):
            return None
        if isinstance(fault, int):
            code = "SlowDown" if fault == 503 else "AccessDenied"
            return self.send(fault, {}, f"<Error><Code>{code}</Code></Error>".encode())
        status, headers, content = self.forward(body) if "://" in self.target else self.serve()
        entry["bytes"] = len(content)
        return self.send(status, headers, content, cut=fault == "cut")

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def forward(self, body):
        with contextlib.closing(http.client.HTTPConnection(urlsplit(self.target).netloc)) as server:
            headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
            server.request(self.command, self.path, body, headers)
            response = server.getresponse()
            own = ("connection", "transfer-encoding", "server", "date")
            headers = {k: v for k, v in response.getheaders() if k.lower() not in own}
            return response.status, headers, response.read()

    def serve(self):
        url = urlsplit(self.path)
        path = Path(self.target, unquote(url.path).lstrip("/"))
        if path.is_dir() and "delimiter" in url.query:
            return 200, {}, listing(path, parse_qs(url.query).get("prefix", [""])[0])
        if not path.is_file():
            return 404, {}, b""
        size = path.stat().st_size
        headers = {"ETag": f'"{path.stat().st_mtime_ns}"', "Accept-Ranges": "bytes"}
        if self.command == "HEAD":
            return 200, headers | {"Content-Length": size}, b""
        if not (span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))):
            return 200, headers, path.read_bytes()
        first, last = int(span[1]), min(int(span[2] or size), size - 1)
        headers["Content-Range"] = f"bytes {first}-{last}/{size}"
        with path.open("rb") as file:
            file.seek(first)
            return 206, headers, file.read(max(0, last + 1 - first))

    def send(self, status, headers, content, cut=False):
        self.send_response(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: len(content) // 2] if cut else content)

    def log_message(self, *_):
        pass


def listing(bucket, prefix):
    entries = (
        f"<Contents><Key>{file.relative_to(bucket)}</Key><Size>{file.stat().st_size}</Size>"
        "<LastModified>2026-01-01T00:00:00.000Z</LastModified></Contents>"
        for file in bucket.glob(f"{prefix}*")
        if file.is_file()
    )
    return (
        f"<ListBucketResult><Prefix>{prefix}</Prefix>{''.join(entries)}</ListBucketResult>".encode()
    )


if __name__ == "__main__":
    Handler.target = sys.argv[1]
    ThreadingHTTPServer.request_queue_size = 128
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    if sys.argv[2:]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(sys.argv[2])
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    sys.stdin.read()
