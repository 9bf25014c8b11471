"""Travel times between stations and any point, in a 1-D or a 3-D model."""

from geocrust.workflows.timing.frame import Frame
from geocrust.workflows.timing.mesh import Mesh
from geocrust.workflows.timing.phases import PHASES, Rays, Times
from geocrust.workflows.timing.profile import ProfileTimes
from geocrust.workflows.timing.tables import MeshTimes
from geocrust.workflows.timing.volume import Setting

__all__ = ["PHASES", "Frame", "Mesh", "MeshTimes", "ProfileTimes", "Rays", "Setting", "Times"]
