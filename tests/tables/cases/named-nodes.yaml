# Right: 4 people, all pupils: igraph keeps identity in `name`, and GraphML has defaults.
model: sir
population: {network: {layers: {home: named-home.graphml, work: named-work.graphml}}}
initial: {I: 1}
