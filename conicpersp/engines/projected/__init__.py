"""Blocks with their indicators projected out: one node solver per structure."""

from conicpersp.engines.base import Engine
from conicpersp.engines.projected.active import ActiveSet
from conicpersp.engines.projected.flow import Flow
from conicpersp.engines.projected.sweep import Sweep

SOLVERS: tuple[type[Engine], ...] = (Sweep, Flow, ActiveSet)  # the most specialised first
