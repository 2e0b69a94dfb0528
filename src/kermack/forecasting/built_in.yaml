description: >
  An SEIR model whose reproduction number wanders from day to day, and tends back to 1. How fast it
  does both, and how noisy the counts are, is learned from the data. The share of infections that is
  reported stays the same, and there is no delay to the report, so R is that of some days before
  its date. The model knows of no season, holiday or measure to come.
model:
  compartments: [S, E, I, R]
  transitions:
    infection: {from: S, to: E, rate: r / stage, by: I}
    importation: {from: S, to: E, rate: imported / reported / N}
    onset: {from: E, to: I, duration: stage}
    recovery: {from: I, to: R, duration: stage}
parameters:
  generation_time: 5  # days from an infection to those that it causes
  reported: 1  # the share of infections that is counted
  imported: 0.05  # counts a day that come from outside
  stage: generation_time / 2
  r: {walk: first_r ** exp(-reversion * t), sd: volatility, revert: reversion}
  first_r: 1
  volatility: 0.04
  reversion: 0.02
  dispersion: 30
  first_rate: 0.00001  # counts a person a day, as the window opens
  first_error: 1
  seeded: min(first_rate * first_error * stage / reported, 0.25)
initial: {E: {fraction: seeded}, I: {fraction: seeded}}
simulation: {engine: tau-leap, dt: 0.5, seed: 1}
fit:
  priors:
    first_r: {dist: lognormal, mean: 1.3, sd: 0.7}
    first_error: {dist: lognormal, mean: 1, sd: 0.6}
    volatility: {dist: loguniform, low: 0.01, high: 0.25}
    reversion: {dist: loguniform, low: 0.005, high: 0.1}
    imported: {dist: loguniform, low: 0.001, high: 0.3}
    dispersion: {dist: loguniform, low: 2, high: 500}
forecast:
  learn: {first_rate: first}
