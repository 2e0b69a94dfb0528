# kermack fit. Right: beta 0.400, rho 1.00.
model: sir
parameters: {beta: 0.6, gamma: 0.25}
population: {size: 100000}
initial: {I: 10}
simulation: {start: 2023-12-31}
fit:
  data: yyyyww.csv
  observe:
    cases: rho * infection
  priors:
    beta: {dist: uniform, low: 0.26, high: 1}
    rho: {dist: uniform, low: 0.05, high: 10}
