name: Workplace
description: >
  An infection spreads over two weeks of recorded face-to-face contacts in an office, repeated.
  The aggregate keeps how long each pair met but forgets when.
model: seir
parameters:
  beta: 60      # a day of contact: about 4% a minute
  sigma: 0.5
  gamma: 0.25
population:
  network:
    file: workplace_InVS15_tij.dat.gz
    columns: [time, source, target]
    resolution: 20s
    repeat: 14d
    nodes: workplace_InVS15_metadata.txt
    group: false   # leave this out to count each department apart
initial: {I: 3}
simulation: {engine: network, until: 112, runs: 200, seed: 1, events: true}
alternatives:
  aggregate:
    population:
      network:
        file: workplace_InVS15_tij.dat.gz
        columns: [time, source, target]
        resolution: 20s
        repeat: 14d
        aggregate: true
        nodes: workplace_InVS15_metadata.txt
        group: false
  best connected immune:
    interventions: [{move: {from: S, to: R}, fraction: 0.2, choose: degree}]
