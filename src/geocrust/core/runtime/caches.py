"""Where working files are kept between runs."""

import os
from contextlib import suppress
from pathlib import Path


def cache_folder() -> Path | None:
    """The folder that GEOCRUST_CACHE names, unless that is `none`; or else one in the user's cache."""
    chosen = os.environ.get("GEOCRUST_CACHE")
    if chosen:
        return None if chosen.lower() == "none" else Path(chosen)
    with suppress(RuntimeError):  # no home
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "geocrust"
    return None
