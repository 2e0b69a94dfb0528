description: A latent period, and immunity that wanes.
model:
  compartments: [S, E, I, R]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    onset: {from: E, to: I, rate: sigma}
    recovery: {from: I, to: R, rate: gamma}
    waning: {from: R, to: S, rate: omega}
parameters: {beta: 0.5, sigma: 0.2, gamma: 0.25, omega: 0.01}
