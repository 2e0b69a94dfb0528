# kermack fit. Right: beta 0.40, rho 0.005. Without `tally`, a message that names it.
model: sir
parameters: {beta: 0.6, gamma: 0.25}
population: {size: 100000}
initial: {I: 10}
simulation: {start: 2023-12-31}
fit:
  data: line-list.csv
  time: onset
  tally: day
  observe:
    count: rho * infection
  priors:
    beta: {dist: uniform, low: 0.26, high: 1}
    rho: {dist: uniform, low: 0.001, high: 1}
