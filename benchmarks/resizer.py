"""A resizing server on libvips, standing in for imgproxy: resizer.py SOURCE_ADDRESS."""

import sys
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyvips

from tiers import WIDTHS


class Resizer(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self) -> None:
        super().setup()
        self.source = HTTPConnection(sys.argv[1])

    def do_GET(self) -> None:
        path, version = self.path.split("?as=")
        image = pyvips.Image.thumbnail_buffer(self.fetch(path), WIDTHS[version], height=1 << 20, size="down")
        body = image.jpegsave_buffer(Q=80, keep="none")
        self.send_response(200)
        self.send_header("Content-Type", "image/jpeg")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "public, max-age=3600")
        self.end_headers()
        self.wfile.write(body)

    def fetch(self, path: str) -> bytes:
        try:
            self.source.request("GET", path)
            return self.source.getresponse().read()
        except ConnectionError:
            # The source closed an idle connection.
            self.source = HTTPConnection(sys.argv[1])
            self.source.request("GET", path)
            return self.source.getresponse().read()

    def log_message(self, *_: object) -> None:
        pass


if __name__ == "__main__":
    pyvips.cache_set_max(0)
    pyvips.concurrency_set(1)
    ThreadingHTTPServer.request_queue_size = 128
    server = ThreadingHTTPServer(("127.0.0.1", 0), Resizer)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
