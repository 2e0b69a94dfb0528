name: Two doses, by age and risk
description: A campaign that takes those at high risk first, then the old. The numbers are made up.
model:
  compartments: [S, E, I, R, D]
  outside: [D]
  transitions:
    infection: {from: S, to: E, rate: beta * (1 - protection), by: I}
    onset: {from: E, to: I, duration: {dist: gamma, mean: 4, shape: 2}}
    end: {from: I, to: {R: 1 - fatality, D: fatality}, duration: 5}
    second_dose: {from: [S, E, R], among: {dose: 1}, into: {dose: 2}, duration: 28}
parameters:
  beta: {for_r0: 1.6}
  protection: {by: dose, values: [0, 0.5, 0.8]}
  frailty: {by: risk, values: [1, 4]}
  severity: {by_age: {0: 0.0001, 20: 0.002, 65: 0.03}}
  fatality: severity * frailty * (1 - protection)
population: {country: GBR, size: 1e6, ages: [0, 20, 65], strata: {dose: [0, 1, 2], risk: {low: 0.8, high: 0.2}}}
initial: {I: 20}
simulation: {until: 400}
outcomes: {deaths: final(D)}
label: no vaccine
alternatives:
  campaign:
    interventions: [{move: {from: [S, E, R], among: {dose: 0}, into: {dose: 1}}, flow: 4000, groups: [high, 65+, 20-64]}]
