"""What the report says of an H–κ run."""

import pandas as pd

from geocrust.plugins.inversions.hk.estimate import FLAGS

CAPTIONS = {
    "map": "The Moho's depth and the crust's Vp/Vs at each station that has a Moho.",
    "over_model": "The stations' results (circles) in the colours of the model behind them: a circle that stands "
    "out disagrees with the model. Crosses show where the waves were converted.",
    "stack": "Above: the stack, whose star is the answer, and the traces with the times that the answer predicts. "
    "Below: the crust that fits the waveforms best, and how well it does.",
    "sectors": "The answer for earthquakes from each direction. A trend suggests dip or anisotropy.",
    "subsampling": "How the stack's answer and its scatter settle as traces are added.",
}
LABELS = {
    "flagged": "Stations with a flag",
    "vp": "Mean Vp assumed (km/s)",
    "sediment": "Sediment's thickness (km)",
    "fit": "Waveforms explained (%)",
}


def findings(table: pd.DataFrame) -> list[str]:
    """What was found at the stations of `table`, and how far to trust it."""
    solved = table.dropna(subset="moho")
    counts = {meaning: table["flags"].str.contains(flag).sum() for flag, meaning in FLAGS.items()}
    doubts = [
        f"{count} for {meaning}" if len(table) > 1 else meaning for meaning, count in counts.items() if count
    ]
    flagged = [
        f"Flagged: {'; '.join(doubts)}. The errors allow for that." if doubts else "No flag was raised."
    ]
    if solved.empty:
        return ["No Moho was found.", *flagged]
    if len(table) == 1:
        row = solved.iloc[0]
        found = [
            f"The Moho under {row['station']} lies {row['moho']:.1f} ± {row['moho_sigma']:.1f} km below sea level, "
            f"and the crust's Vp/Vs is {row['vpvs']:.2f} ± {row['vpvs_sigma']:.2f}."
        ]
    else:
        found = [
            f"{len(solved)} of {len(table)} stations have a Moho, from {solved['moho'].min():.1f} to "
            f"{solved['moho'].max():.1f} km below sea level, with a typical error of "
            f"{solved['moho_sigma'].median():.1f} km."
        ]
    if len(basins := table["sediment"][table["sediment"] > 0]):
        under = f"Up to {basins.max():.1f} km of sediment lies under {len(basins)} of them."
        found.append(under if len(table) > 1 else f"The top {basins.max():.1f} km is sediment.")
    return found + flagged
