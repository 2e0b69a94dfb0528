description: Infection is for life.
model:
  compartments: [S, I]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
parameters: {beta: 0.5}
