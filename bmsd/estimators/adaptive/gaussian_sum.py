"""A Gaussian-sum filter: weighted Kalman filters, each so narrow that the curve is straight across it."""

from dataclasses import dataclass

import numpy as np

from bmsd.estimators.adaptive.curve import at_position, positions
from bmsd.estimators.adaptive.states import CHARGE, COUNTING, EMPTY, KIND, LEARNT, SIZE, Floats

SPACING = 1 / 16  # of the hypotheses that stand for an unknown SOC
_SEEDS = np.arange(0, 1 + SPACING / 2, SPACING)
_SEED_SIGMA = 0.55 * SPACING
_OFTEN_FULL = 1.5  # every charge ends there
_WIDEST_SIGMA = 0.045
_MOST_SPLITS = 3
_SPLIT_SIGMAS = 0.7
_MERGING = 0.05
_LEAST_WEIGHT = 1e-3
_KIND_LASTS = 1.36  # until it has faded to 1/e
DEGREES_OF_FREEDOM = 2.5  # of the Student's t that a measurement's error follows


@dataclass(slots=True)
class GaussianSum:
    """Every covariance stays exactly symmetric, so that half of it can be saved."""

    weights: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def single(cls, mean: Floats, covariance: Floats) -> "GaussianSum":
        return cls(np.ones(1), mean[None].copy(), covariance[None].copy())

    def spreads(self, slopes: Floats) -> Floats:
        """Each hypothesis's variance of slopes·x."""
        return self.covariances @ slopes @ slopes

    def variance(self, slopes: Floats) -> float:
        """Of slopes·x, over the whole."""
        values = self.means @ slopes
        apart = values - self.weights @ values
        return float(self.weights @ (self.spreads(slopes) + apart * apart))

    def tie_charge(self, slopes: Floats, sigma: float) -> None:
        """Replace all that is known of the charge: it is slopes·x, give or take sigma."""
        cross = (self.covariances @ slopes[..., None])[..., 0]
        self.means[:, CHARGE] = (self.means * slopes).sum(axis=1)
        self.covariances[:, CHARGE, :] = self.covariances[:, :, CHARGE] = cross
        self.covariances[:, CHARGE, CHARGE] = (cross * slopes).sum(axis=1) + sigma * sigma

    def reset(self, state: int, value: float | Floats, sigma: float) -> None:
        """Replace all that is known of one state."""
        self.means[:, state] = value
        self.covariances[:, state, :] = self.covariances[:, :, state] = 0.0
        self.covariances[:, state, state] = sigma * sigma

    def widen(self, state: int, sigma: float | Floats) -> None:
        self.covariances[:, state, state] += sigma * sigma

    def by_kind(self) -> "GaussianSum":
        """One hypothesis for each kind of battery."""
        return self._merged(self._kinds())

    def scattered(self, sigma: float = np.inf) -> "GaussianSum":
        """This belief, after the SOC has moved by an unknown amount."""
        places, _ = positions(self.means)
        prior = np.exp(-0.5 * (_SEEDS[:, None] - places) ** 2 / (sigma * sigma + SPACING**2)) @ self.weights
        prior[0] /= 2
        prior[-1] *= _OFTEN_FULL
        families, count = self.by_kind(), len(_SEEDS)
        seeds = GaussianSum(
            np.outer(families.weights, prior / prior.sum()).ravel(),
            families.means.repeat(count, axis=0),
            families.covariances.repeat(count, axis=0),
        )
        capacity = -float(self.weights @ self.means[:, EMPTY])
        seeds.tie_charge(np.tile(at_position(_SEEDS), (len(families.weights), 1)), _SEED_SIGMA * capacity)
        return seeds

    def admit(self, rival: "GaussianSum", share: float) -> None:
        self.weights = np.concatenate([self.weights * (1 - share), rival.weights * share])
        self.means = np.concatenate([self.means, rival.means])
        self.covariances = np.concatenate([self.covariances, rival.covariances])

    def predict(self, charge_slopes: Floats, decays: Floats, variances: Floats) -> None:
        """P ← F·P·Fᵀ + Q. Q is diagonal here, and so is F but for the charge's row."""
        covariances = self.covariances
        row = (charge_slopes[:, None] @ covariances[:, COUNTING])[:, 0]
        row[:, CHARGE] = (row[:, COUNTING] * charge_slopes).sum(axis=1)
        covariances[:, CHARGE, :] = covariances[:, :, CHARGE] = row
        covariances *= decays[:, None] * decays
        np.einsum("nii->ni", covariances)[:] += variances

    def update(
        self,
        slopes: Floats,
        innovations: Floats,
        variance: float | Floats,
        evidence: float,
        *,
        hold_learnt: bool = False,
    ) -> None:
        """Take a measurement with heavy tails. `evidence` is the power to which its likelihood counts.

        With `hold_learnt` it is a Schmidt update: curve and resistances stay, though their doubt counts.
        """
        cross = (self.covariances @ slopes[..., None])[..., 0]  # P·Hᵀ
        spread = (cross * slopes).sum(axis=1) + variance  # S
        misfit = DEGREES_OF_FREEDOM + innovations * innovations / spread
        root = np.sqrt(spread * np.maximum(misfit / (DEGREES_OF_FREEDOM + 1), 1.0))
        block = (slice(None), LEARNT[:, None], LEARNT)
        held = (self.means[:, LEARNT], self.covariances[block]) if hold_learnt else None
        self._correct(cross / root[:, None], innovations / root)
        if held:
            self.means[:, LEARNT], self.covariances[block] = held
        if evidence and len(self.weights) > 1:
            self._weigh(-0.5 * evidence * (np.log(spread) + (DEGREES_OF_FREEDOM + 1) * np.log(misfit)))

    def observe(self, slopes: Floats, value: float, sigma: float, evidence: float) -> None:
        """Take a Gaussian measurement of slopes·x."""
        cross = self.covariances @ slopes
        root = np.sqrt(cross @ slopes + sigma * sigma)
        sigmas_off = (value - self.means @ slopes) / root
        self._correct(cross / root[:, None], sigmas_off)
        self._weigh(-evidence * (np.log(root) + 0.5 * sigmas_off * sigmas_off))

    def narrow(self) -> tuple[Floats, Floats, Floats]:
        """Halve hypotheses until each is narrow in position. Gives those, their Jacobians and variances."""
        for splits in range(_MOST_SPLITS + 1):
            places, jacobians = positions(self.means)
            cross = (self.covariances @ jacobians[..., None])[..., 0]
            variances = (cross * jacobians).sum(axis=1)
            if splits == _MOST_SPLITS or max(variances.tolist()) <= _WIDEST_SIGMA**2:
                break
            wide = (variances > _WIDEST_SIGMA**2) & (self.weights > 4 * _LEAST_WEIGHT)
            if not wide.any():
                break
            steps = _SPLIT_SIGMAS * cross[wide] / np.sqrt(variances[wide, None])
            self.weights[wide] /= 2
            self.covariances[wide] -= steps[:, :, None] * steps[:, None, :]
            self.weights = np.concatenate([self.weights, self.weights[wide]])
            self.covariances = np.concatenate([self.covariances, self.covariances[wide]])
            others = self.means[wide] + steps
            self.means[wide] -= steps
            self.means = np.concatenate([self.means, others])
        return places, jacobians, variances

    def thinned(self) -> "GaussianSum":
        """With neighbours merged, and the unlikely dropped."""
        if len(self.weights) == 1:
            return self
        places, _ = positions(self.means)
        offsets = places - places[self.weights.argmax()]
        bins = np.rint(offsets / _MERGING) + 1000 * self._kinds()
        if len(set(bins.tolist())) == len(bins) and self.weights.min() > _LEAST_WEIGHT:
            return self
        return self._merged(bins)

    def _kinds(self) -> Floats:
        return np.rint(_KIND_LASTS * self.means[:, KIND])

    def _merged(self, groups: Floats) -> "GaussianSum":
        members = (groups == np.array(sorted(set(groups.tolist())))[:, None]) * self.weights
        members = members[members.sum(axis=1) > _LEAST_WEIGHT]
        weights = members.sum(axis=1)
        return GaussianSum(weights / weights.sum(), *self._mixed(members / weights[:, None]))

    def _mixed(self, shares: Floats) -> tuple[Floats, Floats]:
        """The moments of several mixtures, one for each row of shares."""
        means = shares @ self.means
        covariances = (shares @ self.covariances.reshape(-1, SIZE * SIZE)).reshape(-1, SIZE, SIZE)
        for mean, covariance, members in zip(means, covariances, shares, strict=True):  # spares 1.3 MB
            apart = self.means - mean
            total = covariance + (apart.T * members) @ apart
            covariance[:] = 0.5 * (total + total.T)
        return means, covariances

    def _correct(self, steps: Floats, sigmas_off: Floats) -> None:
        self.means += steps * sigmas_off[:, None]
        self.covariances -= steps[:, :, None] * steps[:, None, :]

    def _weigh(self, log_likelihoods: Floats) -> None:
        weights = self.weights * np.exp(log_likelihoods - log_likelihoods.max()) + 1e-300
        self.weights = weights / weights.sum()
