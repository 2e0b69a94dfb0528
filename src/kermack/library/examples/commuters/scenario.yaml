name: A city and its commuter towns
description: >
  An outbreak travels with commuters from a city to three invented towns. Cutting travel delays its
  arrival in the towns, and hardly changes how many are infected in the end.
model: seir
parameters: {beta: 0.6, sigma: 0.33, gamma: 0.25}
population:
  places: {city: 200000, suburb: 40000, town: 15000, village: 2000}
  commuting: flows.csv
initial: {I: {city: 10}}
simulation: {engine: tau-leap, until: 240, runs: 200, seed: 1}
alternatives:
  travel cut by 95%:
    interventions: [{layer: travel, factor: 0.05}]
