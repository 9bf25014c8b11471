"""Receiver functions, as SAC files and as tables."""

from geocrust.io.receiver_functions.sac import Sac
from geocrust.io.receiver_functions.table import RfTable

__all__ = ["RfTable", "Sac"]
