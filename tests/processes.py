"""Processes with known likelihoods, written independently of the package's simulator."""

import numpy as np
from scipy import stats


def renewal(law, seed, count, length):
    """Sequences with gaps from a SciPy distribution, and the true NLL of their gaps after the first event."""
    gaps = law.rvs((count, length), random_state=seed)
    return [{"time": row.cumsum()} for row in gaps], -law.logpdf(gaps[:, 1:]).mean()


def poisson(seed, count, length):
    return renewal(stats.expon(scale=0.5), seed, count, length)


def gamma_renewal(seed, count, length):
    return renewal(stats.gamma(4, scale=0.25), seed, count, length)


def hawkes(seed, count, length, background=0.3, branching=0.7, decay=3.0):
    """By Ogata's thinning."""
    rng, sequences, nll = np.random.default_rng(seed), [], []
    for _ in range(count):
        times, now, excitation = [0.0], 0.0, branching * decay
        while len(times) < length:
            ceiling = background + excitation * np.exp(-decay * (now - times[-1]))
            now += rng.exponential(1 / ceiling)
            fade = np.exp(-decay * (now - times[-1]))
            if rng.random() * ceiling < background + excitation * fade:
                compensator = background * (now - times[-1]) + excitation * (1 - fade) / decay
                nll.append(compensator - np.log(background + excitation * fade))
                times.append(now)
                excitation = excitation * fade + branching * decay
        sequences.append({"time": np.array(times)})
    return sequences, np.mean(nll)
