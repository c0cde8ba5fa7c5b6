"""How a network falls short of the ideal: delay, loss, faults, slow machines, compression."""
