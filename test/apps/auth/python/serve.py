import sys
from threading import Thread


def serve(server):
    """Prints the port, and serves until standard input closes, so that the app cannot outlive its test."""
    Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    sys.stdin.read()
