"""Locating earthquakes: the command, and its steps for the inversions to share."""

from geocrust.workflows.locate.arrivals import Arrivals
from geocrust.workflows.locate.command import locate
from geocrust.workflows.locate.fitting import LOCATED, Fit, Loss, fit_at, relocate
from geocrust.workflows.locate.searching import search
from geocrust.workflows.locate.tables import catalogue

__all__ = ["LOCATED", "Arrivals", "Fit", "Loss", "catalogue", "fit_at", "locate", "relocate", "search"]
