name: Measles in Kenya, with routine vaccination
description: >
  Fifty years of measles in a population that ages. From year 10, 80% of newborns are immunised,
  which makes cases rarer and older. A second chance on entering the band 5-9 does the rest. Ages
  and contacts are Kenya's; the rates and coverages are round numbers, and no estimates.
model:
  compartments: [S, E, I, R]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    imported: {from: S, to: E, rate: 0.0001}
    onset: {from: E, to: I, duration: 8 / 365}
    recovery: {from: I, to: R, duration: 5 / 365}
    birth: {to: S, flow: 0.028 * N}
    death: {from: [S, E, I, R], rate: mortality}
parameters:
  beta: {for_r0: 15}
  immune: {by_age: {0: 0.65, 5: 0.95, 10: 0.99}}
  mortality: {by_age: {0: 0.009, 5: 0.002, 40: 0.01, 60: 0.04, 75: 0.15}}
population: {country: KEN, ageing: true}
initial:
  I: 10000
  R: {fraction: immune}
simulation: {unit: year, until: 50, every: 0.25}
outcomes:
  cases: {value: final(onset), label: Last quarter's cases}
  under_five: {value: final(onset), groups: 0-4, label: Those under five}
label: no vaccine
alternatives:
  at birth:
    interventions:
      - {move: {from: S, to: R}, entering: 0-4, fraction: 0.8, start: 10, name: infants}
  at birth and at five:
    interventions:
      - {move: {from: S, to: R}, entering: 0-4, fraction: 0.8, start: 10, name: infants}
      - {move: {from: S, to: R}, entering: 5-9, fraction: 0.8, start: 10, name: pupils}
