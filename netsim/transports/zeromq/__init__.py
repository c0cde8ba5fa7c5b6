"""Real processes over ZeroMQ.

stream     exactly-once, ordered records between two processes (no I/O)
gate       keys, and the allow-list that admits connections
mesh       sockets and liveness: one stream to each peer
worker     hosts agents, and sends their frames straight to their neighbours' workers
conductor  starts and ends a run and feeds its observer; it carries no agent's frames
launcher   a run on this machine; `brood` holds its worker processes, and `child` is their entry point
"""
