"""Any table of blocks: a warm active set over the blocks that move and the rows that bind."""

from conicpersp.engines.projected.active.engine import ActiveSet

__all__ = ["ActiveSet"]
