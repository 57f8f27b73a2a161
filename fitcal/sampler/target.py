"""The density that the walkers sample, in their reference coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array, Indices
from fitcal.sampler.interpolation import Interpolation
from fitcal.sampler.standardisation import Standardisation
from fitcal.sampler.transport import Transport


@dataclass(frozen=True, eq=False)
class Target:
    """Each walker's own posterior."""

    standardisation: Standardisation
    context: Array  # (variables, walkers): the upstream draws that its shape may depend on, at unit variance
    interpolation: Interpolation | None = None
    fence: Array | None = None  # (walkers,): the log posterior below which a walker may not go

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.standardisation.size

    @property
    def walkers(self) -> int:
        return self.context.shape[1]

    def take(self, walkers: Indices) -> "Target":
        return replace(
            self,
            standardisation=self.standardisation.take(walkers),
            context=self.context.take(walkers, axis=1),
            fence=None if self.fence is None else self.fence[walkers],
        )

    def log_density(self, reference: Array, transport: Transport, floor: Array | None = None) -> Array:
        """(walkers,), up to a constant for each, at `reference`, (coordinates, walkers). It is never NaN.

        It is minus infinity wherever a walker's log posterior is below its `floor`, (walkers,), or its fence.
        """
        with np.errstate(all="ignore"):
            standardised, of_transport = transport.forward(reference, self.context)
            log_posterior, of_standardisation = self.log_posterior(standardised)
            total = log_posterior + of_transport + of_standardisation
        allowed = np.isfinite(total)
        for least in (floor, self.fence):
            allowed &= True if least is None else log_posterior >= least
        return np.where(allowed, total, -np.inf)

    def log_posterior(self, standardised: Array) -> tuple[Array, Array]:
        """That of the parameters themselves, and the log Jacobian from `standardised` to them; each (walkers,)."""
        problem, upstream = self.standardisation.problem, self.standardisation.upstream
        theta, hyper, log_jacobian = self.standardisation.forward(standardised)
        quicker = None if self.interpolation is None else self.interpolation.log_likelihood
        return problem.log_posterior(theta, upstream, hyper, quicker), log_jacobian


def log_weight(log_density: Array, reference: Array) -> Array:
    """(walkers,): the logarithm of the importance weight, which is the posterior over the proposal."""
    return log_density + 0.5 * np.einsum("ij,ij->j", reference, reference)
