"""Running every station's chains, leg by leg, until they agree."""

import copy
import math
import time
import zlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from geocrust import Checkpoint, Context, Ensemble, GeocrustError, Relation, listing, note, warn
from geocrust.plugins.inversions.rjmcmc.chain import Chain, advance, learn, start_chain
from geocrust.plugins.inversions.rjmcmc.checkpoint import restored_chains, save_chains
from geocrust.plugins.inversions.rjmcmc.diagnostics import effective_size, rhat
from geocrust.plugins.inversions.rjmcmc.earth import RealEarth, real_earth
from geocrust.plugins.inversions.rjmcmc.guide import blank_guide
from geocrust.plugins.inversions.rjmcmc.likelihood import pack
from geocrust.plugins.inversions.rjmcmc.misfit import PackedData
from geocrust.plugins.inversions.rjmcmc.moho import moho_depths
from geocrust.plugins.inversions.rjmcmc.moves import DENSITY, ROWS, THICKNESS, TIE_STEP, VPVS, VS, LayerPrior
from geocrust.plugins.inversions.rjmcmc.sites import Site

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

RHAT_LIMIT = 1.05
LEAST_SAMPLE = 400
# Without --iterations, a run grows by a factor until it has converged. These are in iterations.
_BURN_IN = 5_000
_FIRST = 20_000
_LAST = 800_000
_GROWTH = 1.4
_SHORTEST_LEG = 1_000
_LONGEST_LEG = 10_000
_SAVE_EVERY = 20.0  # s


@dataclass
class Job:
    """One station's run, which is heading for iteration `end`.

    Args:
        signal: The whitened residuals of a featureless model.
        stopped: Why it ended early, if it did: "max-time" or "interrupted".
    """

    site: Site
    earth: RealEarth
    prior: LayerPrior
    data: PackedData
    signal: np.ndarray
    checkpoint: Checkpoint
    end: int
    chains: list[Chain] = field(default_factory=list)
    finished: bool = False
    stopped: str | None = None
    saved_at: float = field(default_factory=time.monotonic)

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    def save(self) -> None:
        save_chains(self.checkpoint, self.chains, self.end)
        self.saved_at = time.monotonic()

    @property
    def depths(self) -> np.ndarray:
        """The surface, then the whole multiples of the depth step, km below sea level."""
        top = -self.site.elevation / 1000 + 0.0
        steps = np.arange(
            np.floor(top / Ensemble.depth_step) + 1,
            np.ceil((top + self.prior.deepest) / Ensemble.depth_step) + 1,
        )
        return np.r_[top, Ensemble.depth_step * steps]

    def draws(self, name: str) -> np.ndarray:
        """The `models`, `layers`, `misfits` or `noise`, by chain and draw."""
        return np.stack([chain.drawn(name) for chain in self.chains])

    def ensemble(self, mantle_vs: float) -> Ensemble:
        models = self.draws("models").reshape(-1, ROWS, self.prior.most)
        site = self.site
        unused = np.arange(self.prior.most) >= self.draws("layers").reshape(-1, 1)
        top = np.cumsum(models[:, THICKNESS], axis=1) - models[:, THICKNESS] - site.elevation / 1000
        top, vs, vpvs, density = (
            np.where(unused, np.nan, values)
            for values in (top, models[:, VS], models[:, VPVS], models[:, DENSITY])
        )
        moho = moho_depths(top, vs, mantle_vs)
        return Ensemble(top, vs, vpvs, density, moho, site.name, site.lon, site.lat, site.elevation)

    def convergence(self, ensemble: Ensemble) -> tuple[np.ndarray, np.ndarray]:
        """R-hat and the effective sample size of Vs at each depth."""
        vs = ensemble.at(self.depths, "vs").reshape(len(self.chains), -1, len(self.depths))
        return rhat(vs), effective_size(vs)

    def has_converged(self, ratios: np.ndarray, sizes: np.ndarray) -> bool:
        """Whether these diagnostics pass. One chain cannot, nor can chains that are still being tuned."""
        tuned = len(self.chains) > 1 and self.iteration > self.chains[0].burn_in
        return bool(tuned and ratios.max() < RHAT_LIMIT and sizes.min() >= LEAST_SAMPLE)


def prior_of(options: "Rjmcmc") -> LayerPrior:
    bounds = np.zeros((ROWS, 2))
    speeds = np.arange(1, 1501) * TIE_STEP
    bounds[VS] = options.vs
    ties = np.zeros((2, len(speeds) + 1))
    for tie, row, choice in zip(ties, (VPVS, DENSITY), (options.vpvs, options.density), strict=True):
        if not isinstance(choice[0], str):
            bounds[row], tie[:] = (choice[0], choice[-1]), choice[0]
        elif row == VPVS:
            tie[1:] = _related(choice[0], "vp", "vs", speeds) / speeds
        else:
            tie[1:] = _related(choice[0], "density", "vp", speeds)
    # A relation that is taken far beyond its range must still give a solid.
    ties = np.fmax(ties, [[1.2], [0.9]])
    return LayerPrior(
        bounds, ties, options.layers[0], options.layers[-1], float(options.max_depth), options.plausible
    )


def _related(name: str, gives: str, needs: str, speeds: np.ndarray) -> np.ndarray:
    law = Relation.named(name).law_for(gives, [needs])
    if law.needs != (needs,):
        raise GeocrustError(
            f"the relation {name} depends on depth. Choose one that gives {gives} from {needs}."
        )
    with np.errstate(all="ignore"):
        return np.asarray(law.function(speeds), dtype=float)


def sample(sites: list[Site], options: "Rjmcmc", context: Context) -> list[Job]:
    """Each site's chains: converged, at the end of their iterations, or as they were when the run was stopped."""
    deadline = time.monotonic() + (options.max_time or math.inf)
    prior = prior_of(options)
    jobs = [_start(site, prior, options, context) for site in sites]
    try:
        while (running := [job for job in jobs if not job.finished]) and _run_to_end(
            running, deadline, context
        ):
            for job in running:
                _finish_or_extend(job, options)
    except (KeyboardInterrupt, SystemExit):  # the command line turns a polite kill into the latter
        if not any(job.iteration for job in jobs):
            raise
        return _cut_short(jobs, "interrupted")
    return _cut_short(jobs, "max-time")


def _start(site: Site, prior: LayerPrior, options: "Rjmcmc", context: Context) -> Job:
    earth = real_earth(site, options)
    data, signal = pack(site, earth, options)
    checkpoint = _checkpoint(site, prior, options, context)
    job = Job(site, earth, prior, data, signal, checkpoint, options.iterations or _FIRST)
    if saved := checkpoint.load():
        job.chains = restored_chains(saved, blank_guide(prior, data))
        job.end = saved["end"]
        note(f"{site.prefix}Resuming at iteration {job.iteration:,}.")
        return job
    # A station's result does not depend on which others are in the run.
    seeds = np.random.SeedSequence([context.seed, zlib.crc32(site.name.encode())])
    burn_in = options.iterations // 2 if options.iterations else _BURN_IN
    job.chains = [
        start_chain(prior, data, signal, options.replicas, burn_in, np.random.default_rng(seed))
        for seed in seeds.spawn(options.chains)
    ]
    return job


def _run_to_end(jobs: list[Job], deadline: float, context: Context) -> bool:
    """Advance every job to its `end`. False if the time runs out first."""
    longest = _LONGEST_LEG if deadline == math.inf else _SHORTEST_LEG
    with context.progress("Sampling", sum(job.end - job.iteration for job in jobs)) as report:
        while jobs := [job for job in jobs if job.iteration < job.end]:
            legs = []
            for job in jobs:
                stop = min(job.iteration + min(max(job.iteration // 2, _SHORTEST_LEG), longest), job.end)
                legs += [(chain, job.prior, job.data, job.signal, stop) for chain in job.chains]
            waiting = iter(jobs)
            moved: list[Chain] = []
            for chain in context.map(_run_leg, legs):
                moved.append(chain)
                if len(moved) < len(jobs[0].chains):
                    continue
                job = next(waiting)
                report(chain.iteration - job.iteration)
                job.chains = moved
                moved = []
                if job.iteration == job.end or time.monotonic() > job.saved_at + _SAVE_EVERY:
                    job.save()
                if time.monotonic() > deadline and any(job.iteration < job.end for job in jobs):
                    return False
    return True


def _run_leg(leg: tuple[Any, ...]) -> Chain:
    return advance(*leg)


def _finish_or_extend(job: Job, options: "Rjmcmc") -> None:
    """Lengthen a run that falls short. Each chain's proposals then learn from what all of them have drawn."""
    if options.iterations or job.end >= _LAST:
        job.finished = True
        return
    ratios, sizes = job.convergence(job.ensemble(options.mantle_vs))
    if ratios.max() < RHAT_LIMIT and sizes.min() >= LEAST_SAMPLE:
        job.finished = True
        return
    end = min(int(round(job.end * _GROWTH, -2)), _LAST)
    note(
        f"{job.site.prefix}After {job.end:,} iterations R-hat is {ratios.max():.2f} and the effective sample "
        f"size {sizes.min():.0f}; going on to {end:,}."
    )
    taught = copy.deepcopy(job.chains)  # an interruption must find the job either before or after the lesson
    for chain in taught:
        learn(chain, job.chains, job.prior, job.data)
    job.chains, job.end = taught, end


def _cut_short(jobs: list[Job], reason: str) -> list[Job]:
    """Mark and save the jobs that have not finished. Those that have not begun are left out."""
    for job in jobs:
        if job.iteration and not job.finished:
            job.stopped = reason
            job.save()
    if unbegun := [job.site.name for job in jobs if not job.iteration]:
        warn(f"the run was stopped before it reached {listing(unbegun)}. Go on with --resume.")
    return [job for job in jobs if job.iteration]


def _checkpoint(site: Site, prior: LayerPrior, options: "Rjmcmc", context: Context) -> Checkpoint:
    """A station's checkpoint, tied to all that decides its chains."""
    names = ["chains", "replicas", "iterations", "noise", "window", "theory_error", "rf_theory_error"]
    names += ["anisotropy", "deep_mantle", "spherical", "attenuation"]
    settings = [site.name, site.water, *(getattr(options, name) for name in names)]
    traces = [
        (t.time, t.amplitude, t.sigma, t.correlation, t.gauss, t.slowness, t.incidence) for t in site.traces
    ]
    curves = {name: curve[["period", "velocity", "sigma"]].to_numpy() for name, curve in site.curves.items()}
    return context.checkpoint(site.name or "chains", settings, prior, traces, curves)
