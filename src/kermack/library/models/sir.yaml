description: Recovery gives lasting immunity.
model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: R, rate: gamma}
parameters: {beta: 0.5, gamma: 0.25}
