name: School closure and vaccination
description: >
  Closing schools buys time for a vaccine that comes in limited doses. The vaccine here protects
  fully and at once, goes only to the susceptible, and shut-out pupils make no new contacts.
model:
  compartments: [S, E, I, R, V]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    onset: {from: E, to: I, duration: {dist: gamma, mean: 2, shape: 2}}
    recovery: {from: I, to: R, duration: 4}
parameters:
  beta: {for_r0: 1.8}
  doses: 4000
population: {country: GBR, size: 1000000, ages: [0, 20, 65]}
initial: {I: 50}
simulation: {engine: tau-leap, until: 200, runs: 64, seed: 1}
alternatives:
  schools shut:
    interventions:
      - {layer: school, factor: 0, start: 30, end: 90}
  vaccination:
    interventions: &campaign
      - {move: {from: S, to: V}, flow: doses, start: 45, groups: [65+, 20-64, 0-19]}
  both:
    extends: schools shut
    interventions: *campaign
