"""The link's equations, on arrays with any leading batch axes.

Phases are the angles of θ in radians. θ is the conjugate of the physical reflection coefficients.
"""

import math
from typing import Any

import numpy as np

NATS_PER_UNIT = {"nats": 1.0, "bits": math.log(2)}

# The varactor model of Abeywickrama et al., arXiv:1907.06002, eq. 5.
AMPLITUDE_EXPONENT = 1.6
AMPLITUDE_OFFSET = 0.43 * math.pi

# NumPy would convert a Python float or a type anew at each use, which shows in a single step.
_MINUS_PI = np.array(-np.pi, np.float32)
_SINGLE, _DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)


def db_to_power(db: float) -> float:
    return float(10 ** (db / 10))


def path_loss_db(distance_m: float) -> float:
    """The loss of one hop."""
    return 38.46 + 20 * math.log10(distance_m)


def phasor(phases: np.ndarray) -> np.ndarray:
    """exp(j·phases), in the precision of `phases`. Several times faster than complex `exp`."""
    result = np.cos(phases).astype(_SINGLE if phases.itemsize == 4 else _DOUBLE)
    result.imag = np.sin(phases)
    return result


def steering_vector(angles: np.ndarray, size: int) -> np.ndarray:
    """a(φ)_n = exp(jπ n sin φ) of a half-wavelength linear array: [...] → complex64 [..., size]."""
    turns = np.sin(angles)[..., None] * np.arange(0, size / 2, 0.5)
    # Whole turns go first, in double precision, so that long arrays stay accurate.
    turns -= np.rint(turns)
    return phasor((2 * np.pi * turns).astype(np.float32))


def amplitude(physical_phases: np.ndarray, min_amplitude: float) -> np.ndarray:
    """An element's amplitude at the phase ψ = −∠θ of its reflection."""
    swing = np.maximum(np.sin(physical_phases - AMPLITUDE_OFFSET) + 1, 0) / 2
    return (1 - min_amplitude) * swing**AMPLITUDE_EXPONENT + min_amplitude


def reflection(half_turns: np.ndarray, min_amplitude: float = 1.0) -> np.ndarray:
    """The reflection coefficients conj(θ) at ∠θ = π·half_turns. Their amplitude may vary."""
    physical_phases = half_turns * _MINUS_PI
    coefficients = phasor(physical_phases)
    if min_amplitude < 1:
        coefficients *= amplitude(physical_phases, min_amplitude)
    return coefficients


def snr(coefficients: np.ndarray, channel: np.ndarray) -> Any:
    """‖θᴴH‖², the SNR under MRT, for conj(θ) [..., K·N] and H [..., rows, M] scaled by √(P_T/σ²).

    A row of H past K·N is the direct link, whose θ is 1.
    """
    if channel.shape[-2] > coefficients.shape[-1]:
        coefficients = np.concatenate([coefficients, np.ones_like(coefficients[..., :1])], -1)
    if channel.ndim == 2 and coefficients.ndim == 1:  # the same products, at a third of the cost
        effective = coefficients.dot(channel)
        return complex(np.vdot(effective, effective)).real
    effective = (coefficients[..., None, :] @ channel)[..., 0, :]
    return np.vecdot(effective, effective).real.astype(np.float64)


def rate(snr: Any, unit: str = "nats") -> Any:
    """log(1 + SNR) per channel use, in nats or bits."""
    return (math.log1p(snr) if type(snr) is float else np.log1p(snr)) / NATS_PER_UNIT[unit]
