"""Methods for data that is split by columns: in each iteration one agent moves a block of its coordinates."""
