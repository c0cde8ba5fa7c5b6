"""What carries frames and keeps time: a simulator in one process, or ZeroMQ between many."""
