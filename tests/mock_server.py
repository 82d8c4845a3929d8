import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Answer(BaseHTTPRequestHandler):
    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.command, self.path, self.headers))
        self.send_response(403 if self.command == "CONNECT" else 200)
        self.end_headers()
        self.wfile.write(json.dumps(self.server.document).encode())

    do_GET = do_POST = do_DELETE = do_CONNECT = answer

    def log_message(self, *_):
        pass


class MockServer(ThreadingHTTPServer):
    """Gives one answer to everything, forwards nothing, and keeps what it was asked in `seen`."""

    def __init__(self, document):
        super().__init__(("127.0.0.1", 0), _Answer)
        self.document, self.seen = document, []
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
