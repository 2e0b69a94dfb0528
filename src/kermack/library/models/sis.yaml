description: Recovery gives no immunity.
model:
  compartments: [S, I]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: S, rate: gamma}
parameters: {beta: 0.5, gamma: 0.25}
