"""Faults that show in one window of one channel."""

import numpy as np

from process.spectra.transform import Spectrum
from stream.arrays import Floats
from stream.block import Block

# No working sensor repeats one value for this long.
_FLAT_S = 1.0
# Clipping piles samples up at one value: more than lie in this share of the range below it.
_CLIP_NEIGHBOURHOOD = 0.02
_LEAST_CLIPPED_SHARE = 0.002
_LEAST_CLIPPED_SAMPLES = 5
# A signal of fewer levels than this has ties at its peaks by chance.
_LEAST_LEVELS = 60
# A settling mass moves one way, far more than it wobbles and than the ground moves.
_DRIFT_OVER_RMS = 8.0


def is_flat(window: Block) -> bool:
    length = max(round(_FLAT_S * window.sample_rate_hz), 25)
    seconds = window.samples[: len(window.samples) // length * length].reshape(-1, length)
    return bool((seconds == seconds[:, :1]).all(axis=1).any())


def is_clipped(window: Block) -> bool:
    samples = window.samples
    low, high = samples.min(), samples.max()
    least = max(_LEAST_CLIPPED_SAMPLES, _LEAST_CLIPPED_SHARE * len(samples))
    for rail in (low, high):
        piled = np.count_nonzero(samples == rail)
        if piled >= least:
            near = np.count_nonzero(np.abs(samples - rail) < _CLIP_NEIGHBOURHOOD * (high - low))
            if piled > near - piled and _has_room(samples, high - low):
                return True
    return False


def _has_room(samples: Floats, span: float) -> bool:
    """Whether the range is many steps of the converter wide."""
    return bool(span > _LEAST_LEVELS * np.diff(np.unique(samples)).min())


def is_settling(spectrum: Spectrum) -> bool:
    return abs(spectrum.drift_counts) > _DRIFT_OVER_RMS * spectrum.rms_counts
