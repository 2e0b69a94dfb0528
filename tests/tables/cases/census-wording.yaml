# Right: 0-19: 2,000, 20+: 3,000.
model: sir
population: {groups: census-wording.csv, ages: [0, 20]}
initial: {I: 1}
