# Right: 600 vaccinated with `beyond: 0`; without it, a warning that names the key.
model:
  compartments: [S, V]
  transitions: {waning: {from: V, to: S, rate: 0}}
population: {size: 10000}
simulation: {start: 2021-01-01, until: 30}
parameters: {supply: {file: dose-file.csv, column: doses, beyond: 0}}
interventions: [{move: {from: S, to: V}, flow: supply}]
