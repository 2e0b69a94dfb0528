name: Ebola in Kikwit, 1995
description: >
  A stochastic SEIR model fitted by ABC-SMC to daily onsets and deaths, with transmission that falls
  when control began on 9 May. Published values of R0 run from 1.4 to 3.0 with the model. This one
  has control act at once, and mixes everyone evenly, so it leaves out the hospital, households,
  funerals and superspreading; it also takes every case to be reported.
model:
  compartments: [S, E, I, R, D]
  outside: [D]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    onset: {from: E, to: I, duration: incubation}
    outcome: {from: I, to: {R: 1 - fatality, D: fatality}, duration: illness}
parameters:
  r0: 1.7
  beta: r0 / illness
  incubation: 8
  illness: 7
  fatality: 0.81
  control: 124  # 9 May
  remaining: 0.15  # of transmission, under control
population: {size: 200000}
initial: {E: 1}
interventions:
  - {parameter: beta, factor: remaining, start: control}
simulation: {engine: gillespie, start: 1995-01-05, until: 1995-07-16, runs: 1000, seed: 1995}
fit:
  data: ebola_kikwit_1995.csv
  time: date
  where: {reporting: true}  # on the other days a zero means that nobody was counting
  observe: {onset: onset, death: outcome.D}
  priors:
    r0: {dist: uniform, low: 1, high: 3}
    remaining: {dist: uniform, low: 0, high: 1}
    incubation: {dist: gamma, mean: 8, sd: 2}
    illness: {dist: gamma, mean: 7, sd: 2}
  method: abc-smc
  particles: 500
  tolerance: 2.4
outcomes:
  cases: sum(onset)
  deaths: final(D)
  large: {value: cases > 100, label: Over 100 cases}
alternatives:
  control two weeks earlier:
    parameters: {control: 110}
