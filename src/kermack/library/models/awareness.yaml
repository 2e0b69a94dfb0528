description: Meeting the sick makes people aware, and the aware run the share r of the risk.
model:
  compartments: [S, A, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    awareness: {from: S, to: A, rate: beta_a, by: I}
    aware_infection: {from: A, to: I, rate: r * beta, by: I}
    recovery: {from: I, to: R, rate: gamma}
parameters: {beta: 0.5, beta_a: 1, r: 0.3, gamma: 0.25}
