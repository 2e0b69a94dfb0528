model:
  compartments: [S, I, Sv, Iv]
  environment: [Sv, Iv]
  transitions:
    bite: {from: S, to: I, rate: 0.15, by: Iv}
    recovery: {from: I, to: S, rate: 0.02}
    feed: {from: Sv, to: Iv, rate: 0.15, by: I}
    replace: {from: Iv, to: Sv, rate: 0.1}
population: {country: KEN, size: 1000}
initial: {I: 10, Sv: 2000}
