name: The reproduction number in Italy, spring 2020
description: >
  Transmission follows a random walk, fitted to daily confirmed cases by particle MCMC, so
  no date of lockdown is given. Cases are reported after a delay, and fewer early in the week. It
  assumes that a tenth of infections were found throughout, though testing grew, which overstates
  the early reproduction number. Italy is one well-mixed group, with no imports.
model:
  compartments: [S, E, I, R]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    onset: {from: E, to: I, duration: 3}
    recovery: {from: I, to: R, duration: 3.5}
parameters:
  r0: 2.8
  beta: {walk: {for_r0: r0}, sd: volatility}
  volatility: 0.1  # of log beta, over a day
  seeded: 2700
  found: 0.1
population: {size: 59600000}
initial: {E: seeded}
simulation: {engine: ode, rtol: 0.001, start: 2020-02-17, until: 2020-05-03, seed: 2020}
fit:
  data: cases.csv
  observe:
    cases:
      value: found * onset
      delay: {dist: gamma, mean: 4, shape: 3}
      weekdays: [0.8, 0.91, 1.01, 1.08, 1.06, 1.11, 1.02]  # each day over its week's mean
      noise: negative-binomial
      dispersion: 25  # fitted, it is near 50, and the filter needs several times the particles
  priors:
    r0: {dist: lognormal, mean: 2.5, sd: 0.5}
    seeded: {dist: loguniform, low: 500, high: 20000}
    volatility: {dist: lognormal, mean: 0.08, sd: 0.04}
  method: pmcmc
