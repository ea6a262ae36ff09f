"""Steps of the discrete QR method for V' = J(t) V, each pair checked against one step of twice the size.

The step map is a commutator-free exponential method of order four on Simpson's nodes:

    exp(a h J₁) exp(h (2/3 J_½ + (1/6 − a)(J₀ + J₁))) exp(a h J₀),        a (1 − a) = 1/6.

It is exact for a constant J, and its determinant is Simpson's rule for the divergence, so it has none of
the false damping that an implicit Runge–Kutta method gives stiff directions. It ends on J₁ itself, so
in the stiff limit the frame does not lag behind J.

Where stiff directions turn, though, the blend in the middle has slow eigenvalues that are off by h²‖J‖.
With a = 1/6 there is no blend, and the order is two.

Every function takes the Jacobians at 4m + 1 equally spaced times, and makes 2m steps of size h. A
shadow is a second frame that takes only the double steps. Each pair's check shows the error made there;
the shadow shows what becomes of those errors, which the flow may amplify a millionfold.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgeqrf

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.lyapunov_exponentials import Stage, exponentials, graded_stages, rational_stage

END_WEIGHT = 0.5 - 3**0.5 / 6  # a
UNBLENDED = 1 / 6
FRAME_SLACK = 30.0  # the frame forgets its errors, while those of the growth factors add up
LARGEST_LOG = 300.0  # keeps a product of two such exponentials finite


@dataclass(frozen=True)
class Steps:
    """2m steps of a frame (d, k). Step n maps frames[n] to frames[n + 1] R_n."""

    frames: Array  # (2m + 1, d, k)
    stage_logs: Array  # (2m, stages, k): log diag of each of R_n's factors
    stage_factors: Array  # (2m, stages, k, k): those factors, up to the scale of each row
    double_frames: Array  # (m, d, k): where one step of size 2h takes frames[2j]
    double_logs: Array  # (m, k)
    shadows: Array  # (m, d, k): the shadow after each double step; without one, the frame stands in
    shadow_logs: Array  # (m, k)

    @cached_property
    def logs(self) -> Array:
        """log diag(R_n), (2m, k)."""
        return self.stage_logs.sum(axis=1)

    @cached_property
    def pair_logs(self) -> Array:
        """Their sums over each pair of steps, (m, k)."""
        logs = self.logs
        return logs[::2] + logs[1::2]

    @cached_property
    def slips(self) -> Array:
        """How far each pair's logs are from those of the double step, (m, k)."""
        return np.abs(self.pair_logs - self.double_logs)

    def errors(self, rtol: float, rounding: Array | float) -> Array:
        """Each pair's error as a multiple of what is allowed, (m,); infinite where it overflowed."""
        apart = self.frames[2::2] - self.double_frames
        turns = np.sqrt(np.einsum("nij,nij->nj", apart, apart, order="F"))
        allowed = rtol * (1 + np.abs(self.pair_logs)) + rounding
        return np.fmin((np.maximum(self.slips, turns / FRAME_SLACK) / allowed).max(axis=1), np.inf)

    def unit_triangles(self) -> Array:
        """diag(R_n)⁻¹ R_n, (2m, k, k)."""
        units = np.triu(self.stage_factors) / np.einsum("nsii->nsi", self.stage_factors)[..., None]
        logs, Z = self.stage_logs[:, 0], units[:, 0]
        for stage in range(1, units.shape[1]):
            logs, Z = logs + self.stage_logs[:, stage], conjugate(units[:, stage], logs) @ Z
        return Z


def conjugate(Z: Array, logs: Array) -> Array:
    """D⁻¹ Z D, for upper triangular Z (…, k, k) and D = diag(exp(logs))."""
    return Z * np.exp(np.minimum(logs[..., None, :] - logs[..., :, None], LARGEST_LOG))


def plain_steps(J: Array, h: float, frame: Array, shadow: Array, parts: int = 1) -> Steps:
    """With every map formed beforehand, so that the loop is one product and one QR factorisation.

    With two parts, a double step is taken in halves, and so loses no more to rounding than a single one.
    """
    ends = exponentials(END_WEIGHT * h * J[::2])
    frames, R = _march(ends[1:] @ exponentials(_middle(J[:-1:2], J[1::2], J[2::2], h)) @ ends[:-1], frame)

    ends, middles = ends[::2] @ ends[::2], exponentials(_middle(J[:-1:4], J[2::4], J[4::4], 2 * h / parts))
    maps = [middles @ ends[:-1], ends[1:] @ middles] if parts == 2 else [ends[1:] @ middles @ ends[:-1]]
    shadows, shadow_R = _march(np.stack(maps, axis=1).reshape(-1, *J.shape[1:]), shadow)
    shadow_logs = _logs(shadow_R).reshape(len(middles), parts, -1).sum(axis=1)
    double_frames, double_logs = frames[:-1:2], np.zeros_like(shadow_logs)
    for each in maps:
        double_frames, double_R = np.linalg.qr(each @ double_frames)
        double_frames *= np.sign(np.einsum("nii->ni", double_R))[:, None]
        double_logs += _logs(double_R)
    logs = _logs(R)[:, None]
    return Steps(frames, logs, R[:, None], double_frames, double_logs, shadows[parts::parts], shadow_logs)


def _logs(R: Array) -> Array:
    return np.log(abs(np.einsum("nii->ni", R)))


def _march(maps: Array, frame: Array) -> tuple[Array, Array]:
    """The frames (n + 1, d, k) through maps (n, d, d), and R (n, k, k), with scraps below its diagonal.

    Each frame is the image times R⁻¹. Unlike a product of reflectors, that keeps the digits of a tiny entry,
    such as that of a population in a trough, which the flow will later amplify by as many decades.
    """
    frames = np.empty((len(maps) + 1, *frame.shape))
    packed = np.empty_like(frames[1:])
    frames[0], count = frame, frame.shape[1]
    for n, step_map in enumerate(maps):
        image = step_map.dot(frame)
        packed[n] = factors = dgeqrf(image)[0]
        frames[n + 1] = frame = dtrsm(1.0, factors[:count], image, side=1)
    R = packed[:, :count]
    signs = np.cumprod(np.copysign(1.0, np.einsum("nii->ni", R)), axis=0)
    frames[1:] *= signs[:, None]
    R[1:] *= signs[:-1, None]
    R *= signs[:, :, None]
    return frames, R


def graded_steps(J: Array, h: float, frame: Array, shadow: Array | None, blend: bool) -> Steps:
    """For steps over which the directions grow too unequally for plain_steps."""
    a = END_WEIGHT if blend else UNBLENDED
    middles = _middle(J[:-1:2], J[1::2], J[2::2], h, a)
    double_middles = _middle(J[:-1:4], J[2::4], J[4::4], 2 * h, a)
    stages = (graded_stages(A, frame.shape[1]) for A in (a * h * J[::2], middles, double_middles))
    return _staged_steps(frame, shadow, *map(iter, stages))


def rational_steps(J: Sequence[Any], h: float, frame: Array, rate: float) -> Steps:
    """For a few columns of a large system, dense or sparse, that grow at about this rate."""

    def middles(stride: int) -> Iterator[Stage]:
        for i in range(0, len(J) - 1, 2 * stride):
            A = _middle(J[i], J[i + stride], J[i + 2 * stride], stride * h)
            yield rational_stage(A, (1 - 2 * END_WEIGHT) * stride * h * rate)

    ends = (rational_stage(END_WEIGHT * h * matrix, END_WEIGHT * h * rate) for matrix in J[::2])
    return _staged_steps(frame, None, ends, middles(1), middles(2))


def _middle(first: Any, centre: Any, last: Any, h: float, a: float = END_WEIGHT) -> Any:
    # As differences, which vanish exactly in the large constant entries of a stiff J.
    return h * ((1 - 2 * a) * centre + (UNBLENDED - a) * ((first - centre) + (last - centre)))


def _staged_steps(
    frame: Array,
    shadow: Array | None,
    ends: Iterator[Stage],
    middles: Iterator[Stage],
    double_middles: Iterator[Stage],
) -> Steps:
    steps, doubles, shadows, first, last = [], [], [], frame, next(ends)
    for double_middle in double_middles:
        start, centre, last = last, next(ends), next(ends)
        double = (start, start, double_middle, last, last)
        doubles.append(_through(frame, double))
        steps.append(_through(frame, (start, next(middles), centre)))
        steps.append(_through(steps[-1][0], (centre, next(middles), last)))
        frame = steps[-1][0]
        if shadow is not None:
            shadows.append(_through(shadow, double))
            shadow = shadows[-1][0]

    def gathered(parts: list[tuple[Array, list[Array], list[Array]]]) -> tuple[Array, Array]:
        return np.array([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=1)

    frames, logs, factors = (np.array(part) for part in zip(*steps, strict=True))
    shadowed = gathered(shadows) if shadows else (frames[1::2], (logs[::2] + logs[1::2]).sum(axis=1))
    return Steps(np.concatenate([first[None], frames]), logs, factors, *gathered(doubles), *shadowed)


def _through(frame: Array, stages: Iterable[Stage]) -> tuple[Array, list[Array], list[Array]]:
    logs: list[Array] = []
    factors = []
    for stage in stages:
        frame, R, offsets = stage(frame)
        logs.append(np.log(R.diagonal()) + offsets)
        factors.append(R)
    return frame, logs, factors
