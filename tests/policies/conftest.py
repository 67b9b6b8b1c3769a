"""A loopback HTTP service whose answer a test chooses."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Service(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/check"
        self.status = 200
        self.answer_headers = {}
        self.questions = []
        self.client_ports = set()
        self.stalls = False
        self.hangs_up = False
        self.finished = threading.Event()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        service = self.server
        service.questions.append(self.headers)
        service.client_ports.add(self.client_address[1])
        if service.stalls:
            service.finished.wait()
        if service.stalls or service.hangs_up:
            self.close_connection = True
            return
        self.send_response(service.status)
        for name, value in (service.answer_headers | {"content-length": "8"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"internal")

    def log_message(self, format, *args):
        pass


@pytest.fixture
def service():
    with Service() as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.finished.set()
        server.shutdown()
        thread.join()
