name: Awareness
description: >
  People who meet the sick take care, so the outbreak slows itself. R0 stays the same, because
  nobody is aware at the start, but the peak and the attack rate fall as awareness spreads faster.
model: awareness
parameters: {beta: 0.5, gamma: 0.2, r: 0.3, beta_a: 0}
population: {size: 100000}
initial: {I: 10}
simulation: {until: 200}
sweep:
  parameters.beta_a: [0.25, 0.5, 1, 2, 4, 8]
