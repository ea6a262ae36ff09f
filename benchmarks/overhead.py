"""Where the time of one small solve goes, and how far a Newton iteration is from its arithmetic."""

import cProfile
import pstats
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from threadpoolctl import threadpool_limits

from benchmarks.speed import ERROR, MODES, STATES, P
from benchmarks.states import kse_states
from benchmarks.timing import tolerance
from nairm_cli import get_problem, solve_point

REPEATS = 200
PARTS = {  # functions whose times, with all that they call, do not overlap
    "factoring the stage equations": ("stages.py", "factor"),
    "sweeping the frame": ("decoupling_sweep.py", "__init__"),
    "Newton's corrections": ("collocation.py", "response"),
    "residuals": ("collocation.py", "residual"),
    "the far end's plane, also for the estimate": ("far_end.py", "linearised_slow_manifold"),
    "the mesh's error": ("mesh_error.py", "estimate_mesh_error"),
}


def least(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    """Print both tables."""
    kse, states = get_problem("kse", modes=MODES), kse_states(MODES, STATES, 0).u

    def solve_all() -> list:
        return [solve_point(kse, values=u[:P], **tolerance(ERROR)) for u in states]

    with threadpool_limits(1):
        window, profile = solve_all()[0]._frames.solved, cProfile.Profile()
        profile.runcall(solve_all)
        n, order = window.mesh.n, window.mesh.tableau.s * MODES
        matrix = np.asfortranarray(np.random.default_rng(0).standard_normal((order, order)))
        arithmetic = n * least(lambda: dgetrs(*dgetrf(matrix)[:2], matrix[:, : MODES + 1]))
        chord = least(lambda: window.correction(window.u.copy()))
        renewal = least(lambda: window.copy(intervals=[None] * n).linearise(window.u, 0.0))

    stats = pstats.Stats(profile).strip_dirs()
    shares = {
        part: sum(row[3] for (file, _, name), row in stats.stats.items() if (file, name) == place)
        / stats.total_tt
        for part, place in PARTS.items()
    }
    print("| part of a cold solve | share |\n| --- | --- |")
    for part, share in [*shares.items(), ("scales, guesses, tests and choices", 1 - sum(shares.values()))]:
        print(f"| {part} | {share:.0%} |")
    print(
        f"\n| Newton iteration on {n} intervals | ms | times its LAPACK factorisations |\n| --- | --- | --- |"
    )
    for name, seconds in (("with new factors", renewal + chord), ("with old factors", chord)):
        print(f"| {name} | {1e3 * seconds:.2f} | {seconds / arithmetic:.1f} |")


if __name__ == "__main__":
    main()
