model:
  compartments: [S, I, Sv, Iv]
  environment: [Sv, Iv]
  transitions:
    bite: {from: S, to: I, rate: 0.15, by: Iv}
    recovery: {from: I, to: S, rate: 0.02}
    feed: {from: Sv, to: Iv, rate: 0.15, by: I}
    replace: {from: Iv, to: Sv, rate: 0.1}
population: {places: {city: 9000, farm: 1000}, commuting: [[farm, city, 500]], away: 0.5}
initial: {I: {farm: 10}, Sv: {farm: 2000}}
simulation: {until: 2000}
