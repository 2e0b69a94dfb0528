# Right: 0-4: 500, 5+: 3,500.
model: sir
population: {groups: single-years.csv, ages: [0, 5]}
initial: {I: 1}
