"""ADMM on 512 × 512 pixels of 5 × 5 jots with the overlapping kernel, beside SciPy's L-BFGS-B."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import gammainc, gammaln

import napari_hdrsense as hs
from napari_hdrsense.sensors.threshold.design import oracle_thresholds
from napari_hdrsense.sensors.threshold.upsampling import axis_matrix

from .harness import Row, faster, ramp_scene, require, timed

JOB = "ADMM, 512 × 512 × 25 jots"
PIXELS, SIDE, FRAMES = 512, 5, 10
# L-BFGS-B may stop this far above our negative log-likelihood: a hundredth of a σ for each pixel.
SLACK = PIXELS**2 * 0.01**2 / 2


class Likelihood:
    """The negative log-likelihood of an image and its gradient, in plain SciPy."""

    def __init__(self, ones: np.ndarray, thresholds: np.ndarray) -> None:
        self.ones, self.zeros = ones, FRAMES - ones
        self.q = np.kron(thresholds, np.ones((SIDE, SIDE)))
        self.log_gamma = gammaln(self.q)
        self.spread = axis_matrix(PIXELS, SIDE)

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        theta = np.maximum(self.spread @ (self.spread @ image.reshape(PIXELS, PIXELS).T).T, 1e-12)
        one = np.clip(gammainc(self.q, theta), 1e-300, 1 - 1e-16)
        density = np.exp((self.q - 1) * np.log(theta) - theta - self.log_gamma)
        cost = -np.sum(self.ones * np.log(one) + self.zeros * np.log1p(-one))
        slope = density * (self.zeros / (1 - one) - self.ones / one)
        return cost, (self.spread.T @ (self.spread.T @ slope).T).T.ravel()


def lbfgsb(likelihood: Likelihood, start: np.ndarray, goal: float) -> OptimizeResult:
    """Run from the closed form, as ADMM does, until the cost is down to `goal`."""

    def stop_at_goal(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": 300}
    bounds = [(0, None)] * start.size
    return minimize(
        likelihood,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_at_goal,
        options=options,
    )


def run() -> Iterator[Row]:
    sensor = hs.ThresholdSensor(SIDE, "bilinear")
    truth = ramp_scene((PIXELS, PIXELS), 1, 50)
    exposures = [hs.Exposure(1.0, FRAMES, threshold=oracle_thresholds(truth, 1.0))]
    frames = np.asarray(hs.simulate(truth, sensor, exposures).frames)
    stack = hs.Stack(frames, sensor, exposures)
    ours_s, result = timed(partial(hs.reconstruct, stack))

    likelihood = Likelihood(frames.sum(axis=0, dtype=np.float64), exposures[0].threshold)
    goal = likelihood(result.flux.astype(np.float64))[0] + SLACK
    start = hs.reconstruct(stack, method="closed-form").flux.astype(np.float64)
    theirs_s, fit = timed(partial(lbfgsb, likelihood, start, goal), repeats=1, warm=False)
    require(fit.fun <= goal, "L-BFGS-B did not reach ADMM's likelihood")
    require(np.median(np.abs(fit.x / result.flux.ravel() - 1)) < 0.01, "ADMM and L-BFGS-B disagree")
    yield faster(JOB, "L-BFGS-B", ours_s, theirs_s, at_least=5)
