"""The random lattices, noise and spectra of the calibration."""

from dataclasses import dataclass

import numpy as np

import gvar_nevanlinna as gn

NOISE_LEVELS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
PERIODS = (16, 24, 32, 48, 64, 96, 128, 192)
CELLS = len(gn.mock.FAMILIES) * len(NOISE_LEVELS)


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    noise: float
    tp: int | None
    tmin: int
    growth: float
    correlation: float
    spectrum: gn.mock.Spectrum
    times: int | None = None
    """The number of times from tmin on; by default they run to the middle."""

    @classmethod
    def numbered(cls, seed):
        """Consecutive seeds go through every family at every noise level."""
        rng = np.random.default_rng([seed, 99])
        level, family = divmod(seed % CELLS, len(gn.mock.FAMILIES))
        return cls(
            seed=seed,
            family=gn.mock.FAMILIES[family],
            noise=NOISE_LEVELS[level],
            tp=int(rng.choice(PERIODS)),
            tmin=int(rng.integers(0, 5)),
            growth=float(rng.choice([0, rng.uniform(0.05, 0.3)])),
            correlation=rng.uniform(0.3, 0.98),
            spectrum=gn.mock.random_spectrum(gn.mock.FAMILIES[family], seed=seed),
        )

    @property
    def around_feature(self):
        """Energies on a narrow peak or a step, and close beside it."""
        energies, weights = self.spectrum.energies, self.spectrum.weights
        change = np.abs(np.diff(weights)) if self.family == "step" else -np.diff(weights, 2)
        at = energies[1 + np.argmax(change * (energies[1 : 1 + len(change)] > 0.36))]
        return at + np.array([-0.06, -0.03, -0.01, 0, 0.01, 0.03, 0.06])

    @property
    def omega(self):
        """From below the first state to 1 above it, and on it."""
        weights, energies = self.spectrum.weights, self.spectrum.energies
        first = max(0.3, energies[np.argmax(weights > 0.02 * weights[energies < 1.5].max())])
        return first + np.array([-0.2, -0.1, 0, 0.1, 0.25, 0.4, 0.6, 0.8, 1.0])

    def data(self, nconfig=None):
        """GVars with their exact covariance, or that many configurations."""
        options = {"tp": self.tp, "noise": self.noise, "growth": self.growth, "seed": self.seed}
        options["correlation"] = self.correlation
        times = np.arange(self.tmin + self.times if self.times else abs(self.tp) // 2 + 1)
        if nconfig is None:
            return gn.mock.gaussian_data(self.spectrum, times, **options)
        return gn.mock.samples(self.spectrum, times, nconfig=nconfig, **options)

    def correlator(self, data=None, **options):
        data = self.data() if data is None else data
        return gn.Correlator(data, tp=self.tp, tmin=self.tmin, s=self.spectrum.s, **options)

    def boltzmann(self, energies):
        return 0 if self.tp is None else np.exp(-abs(self.tp) * energies)

    def kernel(self, energies, z, sign):
        """The smearing kernel [point, energy] for weights damped by exp(-E tmin)."""
        omega, epsilon = z.real[:, None], z.imag[:, None]
        near, far = (
            epsilon / np.pi / ((omega + x) ** 2 + epsilon**2) for x in (-energies, energies)
        )
        return (
            (1 + sign * self.boltzmann(energies)) * np.exp(omega * self.tmin) * (near + sign * far)
        )

    def truth(self, omega, epsilon):
        """Shape [statistics, epsilon, omega]."""
        energies, z = self.spectrum.energies, (omega + 1j * np.array(epsilon)[:, None]).ravel()
        damped = self.spectrum.weights * np.exp(-self.tmin * energies)
        rows = [self.kernel(energies, z, sign) @ damped for sign in (1, -1)]
        return np.reshape(rows, (2, len(epsilon), len(omega)))

    def true_coefficients(self, frequencies, sign):
        energies, w = self.spectrum.energies, frequencies[:, None]
        rho = self.spectrum.weights * (1 + sign * self.boltzmann(energies))
        poles = 2 * (w if sign > 0 else energies) / (energies**2 + w**2)
        return poles @ (rho * np.exp(-self.tmin * energies))
