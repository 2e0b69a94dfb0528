name: Influenza admissions in the United States
description: >
  Four weeks of admissions in 52 places, for CDC's FluSight. Each place has its own SEIRS model, whose
  transmission wanders and tends back to its usual level. Earlier years give the share of infections
  that is admitted, and the jolts that holidays bring. Four versions are averaged, since how many are
  still susceptible cannot be told before the peak. Places do not infect one another, and there are
  no ages, strains or vaccines. Places go by the hub's FIPS codes. Give your own table with --data:
  date, location, value and perhaps as_of.
model:
  compartments: [S, E, I, R]
  transitions:
    infection: {from: S, to: E, rate: beta * forcing, by: I}
    importation: {from: S, to: E, rate: 0.000004}
    onset: {from: E, to: I, duration: latent}
    recovery: {from: I, to: R, duration: infectious}
    waning: {from: R, to: S, duration: 365}
parameters:
  latent: 1.5
  infectious: 2
  r: 1.1  # as the window opens, with the immunity of earlier years
  beta: {walk: r / infectious, sd: swing * volatility, revert: reversion, every: 7, by: place}
  volatility: 0.036
  swing: 1
  reversion: 0.057
  forcing: exp((latent + infectious) * (holidays + seasonal * season))
  holidays: 0  # growth rates at this time of year
  season: 0
  seasonal: 0
  yearly: 0.0007  # admissions a person
  attack: 0.22  # the share of people infected in a usual year
  severity: 1
  admitted: severity * yearly / attack
  first: 0.0000002  # admissions a person a day
  first_error: 1
  seeded: min(first * first_error / admitted, 0.05)
  dispersion: 100
population:
  places: locations.csv
initial: {E: {fraction: seeded * latent}, I: {fraction: seeded * infectious}}
simulation: {engine: euler, dt: 1, until: 140, runs: 100, seed: 1}
fit:
  data: vintages.csv.gz
  by: location
  observe:
    value: {value: admitted * onset, noise: negative-binomial, dispersion: dispersion}
  priors:
    r: {dist: lognormal, mean: 1.1, sd: 0.055, by: place}
    volatility: {dist: lognormal, mean: 0.038, sd: 0.012, by: place}
    severity: {dist: lognormal, mean: 1.05, sd: 0.32, by: place}
    first_error: {dist: lognormal, mean: 1.05, sd: 0.32, by: place}
    dispersion: {dist: loguniform, low: 8, high: 1000, by: place}  # bounded, against outliers
forecast:
  target: wk inc flu hosp
  window: 112
  learn: {first: first, yearly: yearly, holidays: calendar, season: season}
  combine: true
  particles: 600
alternatives:
  room for a large season:
    parameters: {attack: 0.12}
  soon spent:
    parameters: {attack: 0.3, reversion: 0.14, swing: 1.4}
  as in earlier years:
    parameters: {attack: 0.18, seasonal: 1}
