name: Malaria in a town and its farms
description: >
  Most mosquitoes live on the farms, and none travel. Alone, the town would lose the infection, but a
  fifth of its people work on the farms. From the third year nets halve the bites there, which protects
  the town too. The numbers are made up.
model:
  compartments: [S, I, Sv, Ev, Iv]
  environment: [Sv, Ev, Iv]
  transitions:
    infection: {from: S, to: I, rate: 0.1 * bites, by: Iv}
    recovery: {from: I, to: S, duration: 100}
    feeding: {from: Sv, to: Ev, rate: 0.2 * bites, by: I}
    incubation: {from: Ev, to: Iv, duration: {dist: gamma, mean: 10, shape: 3}}
    renewal: {from: [Ev, Iv], to: Sv, duration: 10}
parameters: {bites: 0.3}
population:
  places: {town: 20000, farms: 4000}
  groups: {children: 2, adults: 3}
  commuting: [{origin: town, destination: farms, people: 4000}]
initial:
  I: {farms: 200}
  Sv: {town: 10000, farms: 40000}
simulation: {until: 1825, every: 5}
outcomes:
  town: {value: final(I / N), groups: town, label: Infected in the town}
  farms: {value: final(I / N), groups: farms, label: Infected on the farms}
label: no nets
alternatives:
  nets on the farms:
    interventions: [{parameter: bites, factor: 0.5, groups: farms, start: 730}]
