description: Immunity wanes.
model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: R, rate: gamma}
    waning: {from: R, to: S, rate: omega}
parameters: {beta: 0.5, gamma: 0.25, omega: 0.01}
