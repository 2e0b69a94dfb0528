name: Ring vaccination against Ebola
description: >
  Five cases reach a town. The ill are found and isolated slowly, and their contacts are traced. A
  vaccine that protects after some ten days is then offered to those contacts, or to their contacts
  too, up to 200 doses a day. The numbers are made up, and the town is invented.
model:
  compartments: [S, Dosed, V, E, I, R, D]
  outside: [D]
  transitions:
    infection: {from: [S, Dosed], to: E, rate: beta, by: I}
    protection: {from: Dosed, to: V, duration: {dist: gamma, mean: 10, shape: 8}}
    onset: {from: E, to: I, duration: {dist: gamma, mean: 10, shape: 3}}
    ending: {from: I, to: {R: 0.4, D: 0.6}, duration: {dist: gamma, mean: 8, shape: 3}}
parameters: {beta: 0.011}
population:
  town: {country: KEN, size: 20000, ages: [0, 15, 50]}
initial: {E: 5}
interventions:
  - reporting: {probability: 0.1, turnaround: 2}
  - tracing: {probability: {home: 0.95, school: 0.7, work: 0.7, other: 0.6}, delay: 2}
  - quarantine: {days: 0}
simulation: {until: 1095, every: 5, runs: 40, seed: 1}
outcomes:
  deaths: {value: final(D), label: Deaths}
  protected: {value: final(V), label: People protected}
label: no vaccine
alternatives:
  contacts:
    interventions:
      - {move: {from: S, to: Dosed}, trigger: tracing, fraction: 0.9, flow: 200}
  contacts of contacts:
    interventions:
      - {move: {from: S, to: Dosed}, trigger: tracing, rings: 2, fraction: 0.9, flow: 200}
