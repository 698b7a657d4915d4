"""Those who are notified: a webhook that records, and a real Alertmanager."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

from tests.deploy.programs import ROOT, program, running


class Hook(ThreadingHTTPServer):
    """Answers with `status`, and keeps what it accepted. While `status` is None it hangs."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.status, self.closed = f"http://127.0.0.1:{self.server_port}", 200, threading.Event()
        self.bodies, self.requests = [], []


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        hook.requests.append(self)
        if (status := hook.status) is None:
            while hook.status is None and not hook.closed.wait(0.05):
                pass
            return
        if status == 200:
            hook.bodies.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    with Hook() as hook:
        threading.Thread(target=hook.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield hook
        finally:
            hook.closed.set()
            hook.shutdown()


def alertmanager(folder, hook, slack=None, listen="127.0.0.1:0"):
    """With the shipped configuration, made quicker."""
    config = yaml.safe_load((ROOT / "deploy/alertmanager/alertmanager.yml").read_text())
    for route in (config["route"], *config["route"]["routes"]):
        route |= {"group_wait": "0s", "group_interval": "1s"}
    config["receivers"][0] |= {"webhook_configs": [{"url": hook}]} | (slack or {})
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
    flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/silences"]
    flags += [f"--web.listen-address={listen}", "--cluster.listen-address="]
    return running(folder / "alertmanager.log", program("prometheus-alertmanager", "alertmanager"), *flags)
