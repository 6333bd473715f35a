"""The former names of `separation`."""

from conicpersp.engines.cuts.separation import Rows
from conicpersp.engines.cuts.separation import Separator as Outline

__all__ = ["Outline", "Rows"]
