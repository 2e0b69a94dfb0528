"""The sampler and its diagnostics alone, on posteriors of awkward shapes."""

import numpy as np
import pytest
from scipy import signal, special, stats

from kermack.inference.mcmc.diagnostics import diagnose
from kermack.inference.mcmc.sampler import sample
from kermack.inference.mcmc.target import SamplerProgress, Target
from kermack.inference.priors import Prior, Priors

WIDE = Prior("uniform", (-50, 50))


def drawn(priors, log_likelihood, particles=0, chooses=False, budget=10**6):
    named = Priors({f"x{k}": prior for k, prior in enumerate(priors)})
    target = Target(named, log_likelihood, 1, SamplerProgress(particles), chooses)
    return sample(target, 2000, budget, lambda at_once: None)


def assert_follows(found, values, law):
    """The share of draws below some quantiles, to four standard errors."""
    assert found.has_converged
    size = min(found.diagnostics.ess.min(), found.diagnostics.tail_ess.min())
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    below = (values[:, None] <= law.ppf(shares)).mean(axis=0)
    assert (abs(below - shares) < 4 * np.sqrt(shares * (1 - shares) / size)).all(), below


@pytest.mark.parametrize(("memory", "steps"), [(0, 250), (0.9, 251), (-0.5, 100), (0.999, 100)])
def test_the_diagnostics_are_those_of_arviz(memory, steps):
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).normal(size=(steps, 4, 2))
    draws = signal.lfilter([1], [1, -memory], noise, axis=0).round(1)
    draws[:, 0, 1] *= 3  # which only the folded R-hat sees
    for chains, found in zip(draws.T, np.transpose(diagnose(draws)), strict=True):
        theirs = arviz.rhat(chains), arviz.ess(chains), arviz.ess(chains, method="tail")
        assert found == pytest.approx(theirs)


def test_chains_that_never_move_do_not_pass():
    assert diagnose(np.ones((500, 4, 1))).shortfalls[0] == np.inf


def test_distant_modes_have_their_weights():
    def log_likelihood(points, *_):
        near, far = (
            stats.norm.logpdf(points, x, sd).sum(axis=1) for x, sd in ((10, 1), (-10, 0.5))
        )
        return np.logaddexp(np.log(0.8) + near, np.log(0.2) + far)

    found = drawn([WIDE] * 3, log_likelihood)
    is_near = found.points[:, 0] > 0
    assert found.has_converged
    assert abs(is_near.mean() - 0.8) < 4 * np.sqrt(0.16 / found.diagnostics.ess.min())


def test_correlated_parameters():
    axes = stats.ortho_group.rvs(6, random_state=0) * np.geomspace(1, 30, 6)
    found = drawn([Prior("normal", (0, 2))] * 6, lambda x, *_: -((x @ axes) ** 2).sum(axis=1) / 2)
    squares = ((found.points @ axes) ** 2 + found.points**2 / 4).sum(axis=1)
    assert_follows(found, squares, stats.chi2(6))


def test_a_ridge_along_which_only_a_product_is_known():
    priors = [Prior("uniform", (1, 1000)), Prior("uniform", (0, 1))]
    found = drawn(priors, lambda x, *_: stats.norm.logpdf(x.prod(axis=1), 20, 0.02))
    assert_follows(found, found.points[:, 0], stats.loguniform(20, 1000))


def test_a_curved_valley():
    def log_likelihood(x, *_):
        return stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], x[:, 0] ** 2, 0.1)

    found = drawn([WIDE] * 2, log_likelihood)
    assert_follows(found, found.points[:, 0], stats.norm())


def test_data_far_out_in_the_priors_tail():
    found = drawn([Prior("normal", (0, 1))], lambda x, *_: stats.norm.logpdf(x[:, 0], 30))
    assert_follows(found, found.points[:, 0], stats.norm(15, 0.5**0.5))


def noisy(x, keys, particles):
    sd = np.sqrt(np.where(x[:, 0] > 0, 800, 100) / particles)
    return -(x[:, 0] ** 2) / 2 + sd * special.ndtri(keys / 2**64) - sd**2 / 2


def test_a_noisy_likelihood_gets_enough_particles_and_the_exact_posterior():
    found = drawn([WIDE], noisy, particles=64, chooses=True)
    assert 0.4 < 450 / found.particles < 1.6  # the mean variance of the estimate
    assert_follows(found, found.points[:, 0], stats.norm())


def test_chains_that_stick_for_want_of_particles_say_so():
    found = drawn([WIDE], noisy, particles=10, budget=30_000)
    ((cause, remedy),) = found.warnings
    assert not found.has_converged
    assert "x0 has an R-hat of" in cause
    assert "raise 'particles'" in remedy
