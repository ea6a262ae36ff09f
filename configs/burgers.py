"""A pseudo-spectral model, which has no Jacobian: its diffusion, inverted by FFT, stands in for one."""

import numpy as np
from scipy import fft

from nairm_cli import Problem


def build(points: int = 512, viscosity: float = 1.0, drag: float = 0.2) -> Problem:
    """Burgers' equation, u_t + u u_x = viscosity · u_xx − drag · u + forcing, on a circle of length 2π."""
    x, k = 2 * np.pi * np.arange(points) / points, fft.fftfreq(points, 1 / points)
    linear = -viscosity * k**2 - drag
    advection = -0.5j * k * (abs(k) < points / 3)  # the highest third would alias

    def f(t, u):
        forcing = 0.4 * np.cos(t) * np.sin(x) + 0.5 * np.cos(2 * x)
        return fft.ifft(linear * fft.fft(u) + advection * fft.fft(u * u)).real + forcing

    def shifted(z):
        """The function that solves (z − L) x = r. Both z and r are complex, so rfft would not do."""
        gains = 1 / (z - linear)
        return lambda r: fft.ifft(gains * fft.fft(r))

    return Problem(f, variables=points, precondition=shifted, start=np.zeros(points))
