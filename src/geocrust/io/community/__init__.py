"""Published Earth models, in the layouts that their authors and archives use."""

from geocrust.io.community.crust1 import Crust1
from geocrust.io.community.epcrust import EPcrust
from geocrust.io.community.model96 import Model96
from geocrust.io.community.taup import Nd, Tvel

__all__ = ["Crust1", "EPcrust", "Model96", "Nd", "Tvel"]
