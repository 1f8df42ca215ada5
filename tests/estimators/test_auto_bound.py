"""The worst error and the lowest coverage of auto's own step, in the normal limit.

The weighted estimate's error has variance 1. A gap is `spread` times (bias + Z), and that error is
-rho Z plus an independent part, so each figure is an integral over Z. See vignettes/methods-auto.md.
"""

import numpy as np
import pytest
from scipy.optimize import differential_evolution
from scipy.special import ndtr

import svytrim as svt
from svytrim._estimators.auto.step import LimitedStep
from svytrim._estimators.auto.together import JointStep
from svytrim._inference.analysis import widening


def normal_grid(points):
    z = np.linspace(-6, 6, points)
    density = np.exp(-(z**2) / 2)
    return z, density / density.sum()


def step_of(rho, spread, limit):
    one = np.ones(1)
    return LimitedStep.of(
        variance=one, noise=one * spread**2, removable=one * rho * spread, limit=limit
    )


def scores(move, known, rest, limit):
    """Squared error and coverage, given the part of the weighted error that the gaps determine."""
    error = known + move
    margin = 1.959964 * np.sqrt(1 + widening(np.ones(1), limit).variances * move**2)
    return error**2 + rest**2, ndtr((margin - error) / rest) - ndtr((-margin - error) / rest)


def worst_of_one_step(limit):
    (z, chance), ratios, coverages = normal_grid(2401), [], []
    biases = np.arange(0, 8, 0.2)[:, None]
    for rho in 0.2, 0.5, 0.8, 0.95, 0.99, 0.9995:
        for spread in *np.geomspace(0.1, 10, 15), 2 * rho:
            move = step_of(rho, spread, limit)(spread * (biases + z))
            squared, covered = scores(move, -rho * z, np.sqrt(1 - rho**2), limit)
            ratios.append(np.sqrt(squared @ chance))
            coverages.append(covered @ chance)
    return np.max(ratios), np.min(coverages)


@pytest.mark.parametrize(
    ("limit", "ratio", "coverage"), [(0.3, 1.047, 94.2), (0.6, 1.154, 93.5), (1, 1.302, 94.3)]
)
def test_the_manuals_figures_for_one_step(limit, ratio, coverage):
    worst, lowest = worst_of_one_step(limit)
    print(f"limit {limit}: worst ratio {worst:.4f}, lowest coverage {100 * lowest:.2f}%")
    assert round(worst, 3) == ratio
    assert round(100 * lowest, 1) == coverage


@pytest.mark.parametrize("limit", [0.1, 0.6, 2, 5])
def test_the_closed_form_bound_holds_at_any_limit(limit):
    assert worst_of_one_step(limit)[0] < np.sqrt(1 + 1.1 * limit**2)


def test_no_pair_of_anchors_does_worse_than_one():
    z, chance = normal_grid(61)
    first, second = (each.ravel() for each in np.meshgrid(z, z))
    chance = np.outer(chance, chance).ravel()

    def figures(case):
        """The two gaps' noises are `between` apart, and the weighted error `angle` from the first."""
        size, angle, between, *each = case
        noises = first, np.cos(between) * first + np.sin(between) * second
        rhos, anchors, gaps = size * np.cos([angle, angle - between]), [], []
        for noise, rho, spread, bias in zip(noises, rhos, each[:2], each[2:], strict=True):
            gaps.append(spread * (bias + noise))
            anchors.append(step_of(rho, spread, 0.6))
        gains = np.array([step.gain for step in anchors])
        move = (gains * [step(gap) for step, gap in zip(anchors, gaps, strict=True)]).sum(axis=0)
        known = -size * (np.cos(angle) * first + np.sin(angle) * second)
        found = scores(move / (gains.sum() or 1), known, np.sqrt(1 - size**2), 0.6)
        return np.sqrt(found[0] @ chance), found[1] @ chance

    ranges = [(0, 0.98), (-1.5, 1.5), (0, np.pi), (0.05, 4), (0.05, 4), (-8, 8), (-8, 8)]
    options = {"seed": 0, "maxiter": 25, "popsize": 10, "polish": False}
    worst = -differential_evolution(lambda case: -figures(case)[0], ranges, **options).fun
    lowest = differential_evolution(lambda case: figures(case)[1], ranges, **options).fun
    assert 1.1 < worst < 1.1545
    assert 0.9345 < lowest < 0.94


@pytest.mark.parametrize(("bias", "overstated", "ratio"), [(0.3, 1, 1.26), (0, 1.2, 1.21)])
def test_the_manuals_figures_for_a_condition_that_fails(bias, overstated, ratio):
    """The weighted estimate may be biased, or every standard error too large."""
    (z, chance), biases, worst = normal_grid(1201), np.arange(0, 10, 0.2)[:, None], 0
    for rho in 0.5, 0.8, 0.95, 0.9995:
        for spread in *np.geomspace(0.1, 10, 15), 2 * rho:
            move = overstated * step_of(rho, spread, 0.6)(spread * (biases + z) / overstated)
            squared = (bias - rho * z + move) ** 2 @ chance + 1 - rho**2
            worst = max(worst, np.sqrt(squared.max() / (1 + bias**2)))
    assert round(worst, 2) == ratio


def test_a_margin_that_follows_one_coefficient_has_the_same_worst_error():
    """The margin has the correlation r with the coefficient, and any that this allows with the gap."""
    (z, chance), biases, worst = normal_grid(1201), np.arange(0, 8, 0.2)[:, None], 0
    r = np.linspace(0, 1, 41)[:, None]
    for rho in 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9995:
        for spread in *np.geomspace(0.1, 10, 15), rho, 2 * rho:
            move = step_of(rho, spread, 0.6)(spread * (biases + z))
            for side in -1, 1:  # the error is linear in that correlation, so its ends are enough
                with_gap = r * rho + side * np.sqrt((1 - r**2) * (1 - rho**2))
                squared = 1 + r**2 * (move**2 @ chance) - 2 * r * with_gap * (move * z @ chance)
                worst = max(worst, np.sqrt(squared.max()))
    print(f"one coefficient, followed: worst ratio {worst:.4f}")
    assert round(worst, 3) == 1.154


@pytest.mark.parametrize(("q", "ratio"), [(2, 1.13), (3, 1.11), (5, 1.09), (12, 1.06)])
def test_the_manuals_figures_for_a_joint_step(q, ratio):
    """The whitened gap has one part along its bias, and a length across it, which is a chi."""
    along, across = np.arange(-6, 14, 0.2), np.arange(0.05, 8, 0.1)
    chi = across ** (q - 2) * np.exp(-(across**2) / 2)
    noise = along - np.arange(0, 8, 0.2)[:, None]
    normal, worst = np.exp(-(noise**2) / 2), 0
    chi, normal = chi / chi.sum(), normal / normal.sum(axis=1, keepdims=True)
    for share in 0.1, 0.3, 0.5, 1, 2, 5:
        unit = np.eye(2)
        step = JointStep.of(variance=unit, noise=unit, removable=share * unit, limit=0.6)
        first, rest = np.array([[step(np.array([a, b])) for b in across] for a in along]).T
        with_bias = normal @ (chi @ first**2) - 2 * (normal * noise) @ (chi @ first)
        against = normal @ (chi @ (rest**2 - 2 * rest * across[:, None])) / (q - 1)
        worst = max(worst, np.sqrt(1 + max(with_bias.max(), against.max())))
    print(f"{q} coefficients: worst ratio {worst:.4f}")
    assert round(worst, 2) == ratio


def test_a_fit_takes_that_step():
    """A mean under two weights below the cap has one anchor, and a gap that we can set."""
    w = np.where(np.arange(20_000) < 6_000, 12.0, 1.0)
    contrast = 1 / len(w) - w / w.sum()
    noise, error = np.linalg.norm(contrast), np.linalg.norm(w) / w.sum()
    for t in 0.3, 1, 4:
        y = np.resize([1.0, -1.0], len(w)) + t * contrast / noise
        move = svt.fit("y ~ 1", svt.Design({"y": y, "w": w}, "w")).details["moves"].move[0]
        spread = noise / error  # which is rho too, since the weights add only noise
        assert move == pytest.approx(step_of(spread, spread, 0.6)(t * spread)[0], rel=0.005)
