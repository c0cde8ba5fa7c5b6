"""A local worker's entry point. It lives only as long as the launcher holds its standard input open."""

import os
import pickle
import sys
import threading

from netsim.errors import InputError, RunError
from netsim.transports.zeromq.gate import Keys
from netsim.transports.zeromq.mesh import Mesh
from netsim.transports.zeromq.worker import Worker


def main() -> None:
    to_launcher = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what programs print must not mix with the launcher's own output
    sys.stdout = sys.stderr
    rank, roster, deadlines, wirings, programs = pickle.load(sys.stdin.buffer)
    keys = Keys.new()
    with Mesh(rank, keys, "127.0.0.1:*", *deadlines) as mesh:
        print(mesh.port, keys.public, file=to_launcher, flush=True)
        mesh.introduce(pickle.load(sys.stdin.buffer))
        threading.Thread(target=_follow_launcher, daemon=True).start()
        Worker(mesh, roster, wirings).serve(programs)
        mesh.wait_until(lambda: False)


def _follow_launcher() -> None:
    os.read(0, 1)
    os._exit(4)


if __name__ == "__main__":
    try:
        main()
    except (RunError, InputError, EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(4)  # the launcher has been told, or is gone
