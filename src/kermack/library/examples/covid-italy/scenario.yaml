name: COVID-19 in Italy, spring 2020
description: >
  The first wave, fitted by likelihood to people in hospital and to deaths, with the national
  lockdown of 10 March a week earlier as a counterfactual. All change in behaviour is put on that
  one day, and Italy is one well-mixed group: there are no regions, ages, care homes, imports or
  reopening, and every death follows a stay in hospital. It assumes that 1% of infections are fatal.
  Errors on neighbouring days are alike, so the intervals are too narrow. Deaths are fitted to
  23 June, since their published total was revised down on the next day.
model:
  compartments: [S, E, I, Ward, Critical, R, D]
  outside: [D]
  infected: [E, I]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    onset: {from: E, to: I, duration: {dist: gamma, mean: 3.5, shape: 2}}
    course: {from: I, to: {Ward: admitted, Critical: fatal, R: 1 - admitted - fatal}, duration: 4}
    discharge: {from: Ward, to: R, duration: {dist: gamma, mean: stay, shape: 2}}
    death: {from: Critical, to: D, duration: decline}
parameters:
  r0: 3
  beta: {for_r0: r0}
  seeded: 100
  remaining: 0.25  # of transmission, under lockdown
  lockdown: 38  # 10 March
  fatal: 0.01  # of infections
  decline: 8  # days in hospital before a death
  admitted: 0.02  # and later discharged
  stay: 15
  k: 30
population: {size: 59600000}
initial: {E: seeded}
interventions:
  - {parameter: beta, factor: remaining, start: lockdown}
simulation: {start: 2020-02-01, until: 2020-07-22, seed: 2020}
fit:
  data: covid_italy_2020.csv
  time: data
  observe:
    totale_ospedalizzati: {value: Ward + Critical, noise: negative-binomial, dispersion: k}
    deceduti:
      value: death
      cumulative: true
      where: {data: {to: 2020-06-23}}
      noise: negative-binomial
      dispersion: k
  priors:
    r0: {dist: uniform, low: 1.5, high: 6}
    seeded: {dist: loguniform, low: 1, high: 100000}
    remaining: {dist: uniform, low: 0.05, high: 0.8}
    decline: {dist: uniform, low: 2, high: 30}
    admitted: {dist: uniform, low: 0.001, high: 0.1}
    stay: {dist: uniform, low: 2, high: 60}
    k: {dist: loguniform, low: 1, high: 1000}
  method: likelihood
outcomes:
  deaths: final(D)
  beds: {value: peak(Ward + Critical), label: Most people in hospital}
alternatives:
  lockdown a week earlier:
    parameters: {lockdown: 31}
