"""One run on many machines: cluster files, keys, finding peers, and a worker's part in it."""
