description: SIR with births that balance deaths.
model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: R, rate: gamma}
    birth: {to: S, flow: mu * N}
    death: {from: [S, I, R], rate: mu}
parameters: {beta: 0.5, gamma: 0.25, mu: 0.001}
