# Right: 2 people.
model: sir
population: {network: gephi.gexf}
initial: {I: 1}
