"""Smoothing data with additive noise: measuring the noise, choosing the channels that
have some, and saying what may have gone wrong. Arrays have the channels first."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsefit._arrays import Floats
from sparsefit._runtime import warn
from sparsefit.denoising import gaussian, outliers
from sparsefit.denoising.noise_level import DETAILS, SPECTRUM, NoiseLevel, measure_noise
from sparsefit.denoising.plan import Plan, Smoothed

# SURE says little about fewer samples than this.
LEAST_JUDGED = 64
# The share of the input's error from which an estimate may be no better.
NO_GAIN = 0.9
# The finest level of coloured noise is seldom this far above the spectrum's floor.
PEAKED = 2.0


class Denoised(NamedTuple):
    """A fit, each channel's sigma, where that came from, and the summary's notes."""

    fit: Smoothed
    sigma: Floats
    source: str
    notes: list[str]


def smooth_channels(
    signals: Floats, given: Floats | None, plan: Plan, heavy: bool
) -> Denoised:
    """Smooth the channels that have noise, and pass the others through."""
    live = outliers.without_gross(signals) if heavy else signals
    noise = measure_noise(live, plan, given)
    noisy, source = noise.sigma > 0, "; ".join(noise.sources)
    where = f" in {np.sum(~noisy)} of the channels" if noisy.any() else ""
    note = f"No noise was found{where}: the estimate is the input. Try passing sigma."
    notes = [] if noisy.all() else [note]
    if not noisy.any():
        fit = Smoothed(signals.copy(), plan.wavelets[0], [], signals.size, 0.0)
        return Denoised(fit, noise.sigma, source, notes)

    if not noisy.all():
        live, noise = live[noisy], noise.of(noisy)
    if count := int(np.count_nonzero(noise.gaps)):
        notes.append(
            f"{count:,} values lie in constant or straight stretches. They were taken "
            "to have no noise, and are unchanged."
        )
    if heavy:
        fit, noise = outliers.smooth(live, noise, plan, given is not None)
        residuals = np.abs(signals[noisy] - fit.estimate).T
        count = int(np.sum(residuals > outliers.SUSPECT * noise.sigma))
        notes.append(f"Values set aside as outliers: {count:,}.")
    else:
        fit = gaussian.smooth(live, noise, plan)
    notes += _warn_of_doubts(live, noise, plan, fit, heavy)
    sigma = noise.sigma
    if plan.colored and fit.levels:
        weights = [0.5 ** (each.level * (signals.ndim - 1)) for each in fit.levels]
        relative = [each.scales / sigma for each in fit.levels]
        sigma = sigma * np.sqrt(np.average(np.square(relative), 0, weights))
        source = "root mean square over the levels"
    if not noisy.all():
        estimate, rows = signals.copy(), np.eye(len(signals))[:, noisy]
        estimate[noisy] = fit.estimate
        levels = [replace(each, scales=rows @ each.scales) for each in fit.levels]
        df, sigma = fit.df + signals[~noisy].size, rows @ sigma
        fit = replace(fit, estimate=estimate, levels=levels, df=df)
    return Denoised(fit, sigma, source, notes)


def _warn_of_doubts(
    signals: Floats, noise: NoiseLevel, plan: Plan, fit: Smoothed, heavy: bool
) -> list[str]:
    """A named method is the caller's choice, and is doubted only if its sigma was."""
    messages = []
    default, oscillating = plan.method is None, SPECTRUM in noise.sources
    spiky = default and not (heavy or oscillating or fit.wavelet == gaussian.FOURIER)
    if spiky and (count := outliers.count_suspects(signals, noise)):
        messages.append(
            f"{count:,} isolated values lie far from their neighbours, and were kept "
            "as signal. If they are outliers, pass noise='heavy'."
        )
    if plan.colored:
        if oscillating and (fit.levels[0].scales > PEAKED * noise.sigma).any():
            messages.append(
                "Fast oscillations in a narrow band were removed as noise. If they are "
                "signal, pass noise='white'."
            )
    elif signals[0].size >= LEAST_JUDGED and (default or oscillating):
        # SURE trusts sigma, which a crowded spectrum or an image's texture inflates.
        textured = signals.ndim > 2 and DETAILS in noise.sources
        crowded = (textured or oscillating) and 2 * fit.df > signals.size
        if crowded or gaussian.error_share(fit, noise.gaps) > NO_GAIN:
            messages.append(
                "The signal is too dense to be told from the noise, so the estimate "
                "may be no closer to it than y is. Pass sigma if you know it."
            )
    for message in messages:
        warn(message)
    return messages
