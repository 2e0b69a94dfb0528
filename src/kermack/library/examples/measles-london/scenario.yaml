name: Measles in London, 1950 to 1963
description: >
  The stochastic SEIR model of He, Ionides and King (2010), at their estimates, with fourteen years
  of weekly reports. Transmission follows the school terms and is noisy, part of each year's
  children start school on one day, and half of the cases are reported. With 5,000 particles the
  filter gives a log-likelihood of about -3798. Everyone mixes evenly, which is one reason that R0
  comes out so high. The model is defined in steps of a day. A fit takes some minutes.
model:
  compartments: [S, E, I, R]
  infected: [E, I]
  transitions:
    entry: {to: S, flow: entrants * ((1 - cohort) / year + cohort * first_day)}
    infection: {from: S, to: E, rate: beta * (I + iota) ** alpha / population, noise: noise}
    onset: {from: E, to: I, rate: sigma / year}
    recovery: {from: I, to: R, rate: gamma / year}
    death: {from: [S, E, I], rate: mu / year}  # the recovered play no further part
parameters:
  r0: 56.8
  amplitude: 0.554
  alpha: 0.976
  iota: 2.9  # infectious visitors
  cohort: 0.557  # the share of entrants who come on the first day of school
  sigma: 28.9  # a year, as are gamma and mu
  gamma: 30.4
  mu: 0.02
  sigma_se: 0.0878
  rho: 0.488  # the share reported
  psi: 0.116
  year: 365.25
  noise: sigma_se * sqrt(year)
  population: {file: london_demography.csv, column: population, interpolate: linear}
  entrants: {file: london_demography.csv, column: entrants, interpolate: linear}
  day: mod(t - 2, year)
  first_day: 250.5 <= day < 251.5
  term: 7 <= day <= 100 or 115 <= day <= 199 or 252 <= day <= 300 or 308 <= day <= 356
  season: where(term, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)
  beta: r0 * season * (1 - exp(-(gamma + mu) / year))
  size: 3391729
population: {size: 3391729}
initial: {E: 5.17e-5 * size, I: 5.14e-5 * size, R: (1 - 0.0297 - 5.17e-5 - 5.14e-5) * size}
simulation:
  {engine: binomial, dt: 1, discrete: true, start: 1949-12-30, until: 1963-12-27, every: 7, runs: 20, seed: 1950}
outcomes:
  worst_week: {value: peak(recovery), label: Most cases in a week}
fit:
  data: london_cases.csv
  observe:
    cases:
      value: rho * recovery
      noise: normal
      sd: sqrt(rho * recovery * (1 - rho + psi ** 2 * rho * recovery))
      rounded: true
  priors:
    r0: {dist: uniform, low: 10, high: 100}
    amplitude: {dist: uniform, low: 0, high: 1}
    rho: {dist: uniform, low: 0.1, high: 0.9}
    sigma_se: {dist: loguniform, low: 0.01, high: 0.3}
  method: iterated-filtering
