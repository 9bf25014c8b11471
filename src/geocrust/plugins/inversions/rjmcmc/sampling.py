"""Running every station's chains, leg by leg, until they agree."""

import zlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from geocrust import Checkpoint, Context, Ensemble, GeocrustError, Relation, note
from geocrust.plugins.inversions.rjmcmc.chain import Chain, advance, pool_memories, start_chain
from geocrust.plugins.inversions.rjmcmc.checkpoint import restored_chains, save_chains
from geocrust.plugins.inversions.rjmcmc.diagnostics import effective_size, rhat
from geocrust.plugins.inversions.rjmcmc.likelihood import pack
from geocrust.plugins.inversions.rjmcmc.misfit import Data
from geocrust.plugins.inversions.rjmcmc.moho import moho_depths
from geocrust.plugins.inversions.rjmcmc.moves import DENSITY, ROWS, THICKNESS, TIE_STEP, VPVS, VS, Prior
from geocrust.plugins.inversions.rjmcmc.sites import Site

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

RHAT_LIMIT = 1.1
# Without --iterations, a run doubles until it meets both goals; or, once it is long, until it has converged.
_FIRST, _LONG, _LAST = 50_000, 400_000, 800_000
_GOAL_RHAT, _GOAL_SIZE = 1.05, 400
_LEG = 10_000  # iterations between checkpoints


@dataclass
class Job:
    """One station's run, which is heading for iteration `end`."""

    site: Site
    prior: Prior
    data: Data
    end: int
    chains: list[Chain] = field(default_factory=list)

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
        return np.stack([chain.draws[name] for chain in self.chains])

    def ensemble(self, mantle_vs: float) -> Ensemble:
        models, site = self.draws("models").reshape(-1, ROWS, self.prior.most), self.site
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


def prior_of(options: "Rjmcmc") -> Prior:
    bounds, speeds = np.zeros((ROWS, 2)), np.arange(1, 1501) * TIE_STEP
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
    return Prior(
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
    prior = prior_of(options)
    jobs = [Job(site, prior, pack(site, options), options.iterations or _FIRST) for site in sites]
    stores = {job.site.name: _checkpoint(job, options, context) for job in jobs}
    for job in jobs:
        if saved := stores[job.site.name].load():
            job.chains, job.end = restored_chains(saved), saved["end"]
            note(f"{job.site.prefix}Resuming at iteration {job.chains[0].iteration:,}.")
        else:
            # A station's result does not depend on which others are in the run.
            seeds = np.random.SeedSequence([context.seed, zlib.crc32(job.site.name.encode())])
            job.chains = [
                start_chain(prior, job.data, options.replicas, job.end, np.random.default_rng(seed))
                for seed in seeds.spawn(options.chains)
            ]
    running = jobs
    while running:
        _run_to_end(running, stores, context)
        running = [job for job in running if not options.iterations and _extend(job, options)]
    return jobs


def _run_to_end(jobs: list[Job], stores: dict[str, Checkpoint], context: Context) -> None:
    with context.progress("Sampling", sum(job.end - job.chains[0].iteration for job in jobs)) as report:
        while jobs := [job for job in jobs if job.chains[0].iteration < job.end]:
            legs = [
                (chain, job.prior, job.data, min(chain.iteration + _LEG, job.end), job.end)
                for job in jobs
                for chain in job.chains
            ]
            moved: list[Chain] = []
            waiting = iter(jobs)
            for chain in context.map(_run_leg, legs):
                moved.append(chain)
                if len(moved) == len(jobs[0].chains):
                    job = next(waiting)
                    report(chain.iteration - job.chains[0].iteration)
                    job.chains, moved = moved, []
                    save_chains(stores[job.site.name], job.chains, job.end)


def _run_leg(leg: tuple[Any, ...]) -> Chain:
    return advance(*leg)


def _extend(job: Job, options: "Rjmcmc") -> bool:
    """Double a run that falls short of the goals. All of it so far is then discarded, as burn-in is."""
    ratios, sizes = job.convergence(job.ensemble(options.mantle_vs))
    good = ratios.max() < _GOAL_RHAT and sizes.min() >= _GOAL_SIZE
    if good or (job.end >= _LONG and ratios.max() < RHAT_LIMIT) or job.end >= _LAST:
        return False
    note(
        f"{job.site.prefix}After {job.end:,} iterations R-hat is {ratios.max():.2f} and the effective sample "
        f"size {sizes.min():.0f}; going on to {2 * job.end:,}."
    )
    job.end *= 2
    pool_memories(job.chains)
    return True


def _checkpoint(job: Job, options: "Rjmcmc", context: Context) -> Checkpoint:
    """A station's checkpoint, tied to all that decides its chains."""
    site, data = job.site, job.data
    settings = [site.name, options.chains, options.replicas, options.iterations]
    traces = [(t.time, t.amplitude, t.sigma, t.correlation, t.gauss) for t in site.traces]
    return context.checkpoint(
        site.name or "chains", settings, job.prior, traces, data.traces, data.points, data.omega, data.noise
    )
