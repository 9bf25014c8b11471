"""The Moho as the depths between which Vp rises through a range."""

import numpy as np
import pandas as pd

from geocrust import Model
from geocrust.forward import Nodes

_SAMPLES = 20  # in each vertical step of the nodes


def moho_table(model: Model, nodes: Nodes, low: float, high: float) -> pd.DataFrame:
    """A row for each column of nodes, with NaN where the rays do not show the Moho.

    `moho` is where Vp passes the middle of the range, on its way to the first depth at which it reaches
    `high`. `moho_sigma` is half the range's thickness, and at least half the nodes' vertical spacing.
    A crossing at one of the start's fixed interfaces measures nothing: it is marked `at_interface`.
    """
    lon, lat = (values.ravel() for values in nodes.grid.lonlat)
    columns = model.columns(lon, lat)
    depth = np.linspace(nodes.depth[0], nodes.depth[-1], _SAMPLES * (len(nodes.depth) - 1) + 1)
    vp, layer = columns.values("vp", depth, rock=True), columns.layer_at(depth, rock=True)
    rows, levels = np.arange(len(lon)), np.arange(len(depth))
    mantle = (vp >= high).argmax(axis=1)

    def crossing(velocity: float) -> tuple[np.ndarray, np.ndarray]:
        """The last level above the mantle that is slower, and the depth at which Vp passes `velocity`."""
        above = np.where((vp < velocity) & (levels < mantle[:, None]), levels, -1).max(axis=1)
        slower, faster = (np.where(above < 0, np.nan, vp[rows, above + k]) for k in (0, 1))
        return above, depth[above] + (velocity - slower) / (faster - slower) * (depth[1] - depth[0])

    top, bottom, (above, moho) = crossing(low)[1], crossing(high)[1], crossing((low + high) / 2)
    seen = np.isfinite(top) & (columns.values("vp_resolved", moho[:, None].clip(max=depth[-1]))[:, 0] >= 0.5)
    jump = vp[rows, above + 1] - vp[rows, above] > (high - low) / 4
    at_interface = seen & jump & (layer[rows, above] != layer[rows, above + 1])
    sigma = np.maximum(bottom - top, nodes.steps[1]) / 2
    table = pd.DataFrame({"moho": moho, "moho_sigma": sigma, "range_top": top, "range_bottom": bottom})
    table[~seen | at_interface] = np.nan
    return pd.DataFrame({"lon": lon, "lat": lat, **table, "at_interface": at_interface})
