# kermack fit. Right: beta 0.400, rho 1.00. MMWR 2025 has a week 53, and its week 47 ends on 22 November.
model: sir
parameters: {beta: 0.6, gamma: 0.25}
population: {size: 100000}
initial: {I: 10}
simulation: {start: 2025-11-15}
fit:
  data: mmwr-columns.csv
  weeks: mmwr
  observe:
    cases: rho * infection
  priors:
    beta: {dist: uniform, low: 0.26, high: 1}
    rho: {dist: uniform, low: 0.05, high: 10}
