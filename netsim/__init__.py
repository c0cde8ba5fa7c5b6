"""A network of agents that exchange counted messages. It knows nothing of optimization."""

from netsim.collectives import allreduce, broadcast, gossip, gossip_steps, reduce
from netsim.conditions.compression import Float16, Float32, Quantize, RandomK, TopK
from netsim.conditions.computing import Machine
from netsim.conditions.faults import Crash, LinkDown, Partition
from netsim.conditions.link import Link
from netsim.errors import InputError, MessageLostError, RunError
from netsim.network import Network
from netsim.node import Node
from netsim.transports.sim import simulate
from netsim.transports.zeromq.launcher import run_processes
from netsim.wire import Vector

__all__ = [
    "Crash",
    "Float16",
    "Float32",
    "InputError",
    "Link",
    "LinkDown",
    "Machine",
    "MessageLostError",
    "Network",
    "Node",
    "Partition",
    "Quantize",
    "RandomK",
    "RunError",
    "TopK",
    "Vector",
    "allreduce",
    "broadcast",
    "gossip",
    "gossip_steps",
    "reduce",
    "run_processes",
    "simulate",
]
