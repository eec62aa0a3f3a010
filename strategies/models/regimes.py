"""Park's method (2023): an HMM on the principal components of standardised returns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from eigentape.engine.compiled import Floats
from eigentape.strategies.models import hmm
from eigentape.strategies.models.estimators import count_explaining
from eigentape.strategies.models.spectrum import Spectrum, decompose


class Factors(NamedTuple):
    mean: Floats
    deviation: Floats
    standardised: Floats  # (time, symbols)
    spectrum: Spectrum

    @classmethod
    def of(cls, returns: Floats, mean: Floats, covariance: Floats) -> Self:
        deviation = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(deviation, deviation)
        return cls(mean, deviation, (returns - mean) / deviation, decompose(correlation))

    def leading(self, noise: float) -> Spectrum:
        values, vectors = self.spectrum
        count = count_explaining(values, (1 - noise) * values.sum())
        return Spectrum(values[:count], vectors[:, :count])


class Outlook(NamedTuple):
    """The next standardised return of each symbol, and the model behind it."""

    mean: Floats
    variance: Floats
    model: hmm.Hmm
    state: int


@dataclass
class RegimeModel:
    """One start. It is asked once a bar, and each size of HMM goes on from its last fit."""

    sizes: range
    charge_parameters: bool
    filtered: bool
    iterations: int
    rng: np.random.Generator
    fits: dict[int, hmm.Fit] = field(default_factory=dict)

    def outlook(self, factors: Factors, noise: float) -> Outlook:
        values, vectors = factors.leading(noise)
        data = hmm.with_squares(factors.standardised @ vectors)
        for size in self.sizes:
            last = self.fits.get(size)
            if last is None:
                start = hmm.seeded_start(data, size, self.rng)
            else:
                start = hmm.warm_start(data, last, self.rng)
            self.fits[size] = hmm.fit(data, start, self.iterations)
        model, _, posteriors = min(self.fits.values(), key=self._aic)

        if self.filtered:
            state, following = int(posteriors[-1].argmax()), posteriors[-1] @ model.transitions
        else:
            state = model.last_viterbi_state(data)
            following = model.transitions[state]
        by_state = model.means @ vectors.T
        mean = following @ by_state
        within = vectors**2 @ (following @ model.variances)
        discarded = np.maximum(1 - vectors**2 @ values, 0)
        return Outlook(mean, following @ (by_state - mean) ** 2 + within + discarded, model, state)

    def _aic(self, fit: hmm.Fit) -> float:
        charged = fit.model.parameters if self.charge_parameters else len(fit.model.start)
        return 2 * charged - 2 * fit.log_likelihood
