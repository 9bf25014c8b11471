"""What the public `dispersion` and `receiver_function` cost beside their kernels, in CPU time.

Each may take 1.5 times its kernel, plus 20 µs. A receiver function's kernel is the propagator and one inverse
Fourier transform; the propagator's own share is shown too.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from geocrust import forward
from geocrust.forward import kernels

PERIODS = np.geomspace(5, 45, 20)
TIME = np.arange(-50, 351) / 10
TRANSFORM = 4096  # samples, as `receiver_function` takes for these times


def microseconds(*calls: Callable[[], object]) -> np.ndarray:
    """The best of twelve rounds, in which the calls take turns."""
    rounds = np.empty((12, len(calls)))
    for row in rounds:
        for k, call in enumerate(calls):
            start = time.process_time()
            for _ in range(100):
                call()
            row[k] = (time.process_time() - start) * 1e4
    return rounds.min(axis=0)


def report(case: str, public: float, kernel: float, remark: str = "") -> None:
    limit = 1.5 * kernel + 20
    verdict = "holds" if public <= limit else "MISSED"
    print(f"{case}: {public:.0f} µs; kernel {kernel:.0f} µs{remark}; the limit of {limit:.0f} µs {verdict}")


def compare(count: int) -> None:
    vs = np.linspace(2.5, 4.5, count)
    layers = np.array([np.full(count, 40 / count), 1.75 * vs, vs, 0.56 * vs + 0.77])
    rows, work = tuple(layers), np.empty(max(kernels.ROOT_WORK, kernels.TRANSFER_WORK))
    omega, roots = 2 * np.pi / PERIODS, np.empty(len(PERIODS))

    def search(love: bool) -> None:
        roots.fill(np.nan)
        kernels.find_roots(layers, count, love, omega, roots, work)

    for wave in ("rayleigh", "love"):
        public = partial(forward.dispersion, *rows, periods=PERIODS, wave=wave)
        report(f"dispersion, {wave}, {count} layers", *microseconds(public, partial(search, wave == "love")))

    step, spectrum = 10 / TRANSFORM, np.zeros(TRANSFORM // 2 + 1, complex)
    band = spectrum[: int(kernels.highest_frequency(2.0, 1e-8) / step) + 1]
    whole, propagator, transform = microseconds(
        partial(forward.receiver_function, *rows, time=TIME),
        partial(kernels.transfer, *rows, 0.06, 0.0, step, band, work),
        partial(np.fft.irfft, spectrum),
    )
    report(
        f"receiver_function, {count} layers", whole, propagator + transform, f" (propagator {propagator:.0f})"
    )


if __name__ == "__main__":
    for layer_count in (2, 10, 40):
        compare(layer_count)
