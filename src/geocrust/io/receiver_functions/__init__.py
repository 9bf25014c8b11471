"""Receiver functions: SAC files, the rf package's HDF5 and Q files, and tables."""

from geocrust.io.receiver_functions.rf_package import RfHdf5, RfQ
from geocrust.io.receiver_functions.sac import Sac
from geocrust.io.receiver_functions.table import RfTable

__all__ = ["RfHdf5", "RfQ", "RfTable", "Sac"]
