model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: 0.6 * I / N}
    recovery: {from: I, to: R, rate: 0.2}
population: {country: GBR, size: 100000}
initial: {I: {20-24: 10}}
