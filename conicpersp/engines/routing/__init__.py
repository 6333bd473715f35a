"""Networks that carry several commodities, with a convex cost on each arc's total flow."""

from conicpersp.engines.routing.engine import Routing

__all__ = ["Routing"]
