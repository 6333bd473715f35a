"""A compiled dual simplex method with cuts, as a node solver."""
