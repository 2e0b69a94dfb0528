name: Influenza in a boarding school, 1978
description: >
  An SIR model fitted to the boys in bed each day at an English school of 763. Least squares gives
  beta 1.669 and gamma 0.443, so R0 is 3.76; textbooks quote 1.66 and an infectious period of 2.2
  days, hence 3.65. The model takes being in bed for being infectious, and leaves out the latent
  period, convalescence, earlier immunity and infections without symptoms.
model: sir
parameters: {beta: 1.7, gamma: 0.45}
population: {size: 763}
initial: {I: 1}
simulation: {engine: binomial, start: 1978-01-21, until: 21, runs: 1000, seed: 1978}
fit:
  data: flu1978_school_outbreaks.csv
  time: date
  observe: {in_bed: I}
  priors:
    beta: {dist: uniform, low: 0.5, high: 4}
    gamma: {dist: uniform, low: 0.1, high: 1}
  # For --method abc-smc and abc-rejection:
  particles: 500
  tolerance: 36
