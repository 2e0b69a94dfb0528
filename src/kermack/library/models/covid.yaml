description: >-
  COVID-19 in 2020, with outcomes by age, superspreading and an early peak of virus. Its durations
  are Covasim 1.7.2's, as in Boston University's reopening study; Covasim has since corrected them.
# Covasim 1.7.2 used each lognormal's published standard deviation as its variance, hence the square
# roots below. It corrected that in 2.1.0, and revised the means and spreads in 2.1.1.
# The road to each outcome has compartments of its own, because each takes its own time.
model:
  compartments: [S, E, asymptomatic, presymptomatic, mild, presevere, severe, precritical, critical,
                 dying, R, D]
  outside: [D]
  symptomatic: [mild, presevere, severe, precritical, critical, dying]
  transitions:
    infection:
      from: S
      to: E
      rate: beta * susceptibility
      by:
        asymptomatic: shedding * without_symptoms
        presymptomatic: shedding * without_symptoms
        mild: shedding
        presevere: shedding
        severe: shedding
        precritical: shedding
        critical: shedding
        dying: shedding
    onset:
      from: E
      to: {asymptomatic: 1 - p_symptoms, presymptomatic: p_symptoms}
      duration: {dist: lognormal, mean: latent_period, sd: sqrt(4.8)}
    symptoms:
      from: presymptomatic
      to: {mild: 1 - p_severe / p_symptoms, presevere: p_severe / p_symptoms}
      duration: {dist: lognormal, mean: 1, sd: sqrt(0.9)}
    admission:
      from: presevere
      to: {severe: 1 - p_critical / p_severe, precritical: p_critical / p_severe}
      duration: {dist: lognormal, mean: 6.6, sd: sqrt(4.9)}
    intensive_care:
      from: precritical
      to: {critical: 1 - p_death / p_critical, dying: p_death / p_critical}
      duration: {dist: lognormal, mean: 3, sd: sqrt(7.4)}
    death:
      from: dying
      to: D
      duration: {dist: lognormal, mean: 6.2, sd: sqrt(1.7)}
    recovery:
      from: [asymptomatic, mild]
      to: R
      duration: {dist: lognormal, mean: 8, sd: sqrt(2)}
    discharge:
      from: [severe, critical]
      to: R
      duration: {dist: lognormal, mean: 14, sd: sqrt(2.4)}
parameters:
  beta: 0.02                # a day, beside someone in class
  latent_period: 4.6
  without_symptoms: 0.5
  infectiousness: {dist: gamma, mean: 1, shape: 0.45}
  viral_load:
    profile: where(elapsed < min(0.3 * duration, 4), 2, 1) / 1.3
    during: [asymptomatic, presymptomatic, mild, presevere, severe, precritical, critical, dying]
  shedding: infectiousness * viral_load
  # Someone of unknown age counts as being in their thirties. The chances are for each infection.
  susceptibility:
    by_age: {0: 0.34, 10: 0.67, 20: 1, 60: 1.24, 70: 1.47}
    otherwise: 1
  p_symptoms:
    by_age: {0: 0.5, 10: 0.55, 20: 0.6, 30: 0.65, 40: 0.7, 50: 0.75, 60: 0.8, 70: 0.85, 80: 0.9}
    otherwise: 0.65
  p_severe:
    by_age: {0: 0.0005, 10: 0.00165, 20: 0.0072, 30: 0.0208, 40: 0.0343, 50: 0.0765, 60: 0.1328,
             70: 0.20655, 80: 0.2457}
    otherwise: 0.0208
  p_critical:
    by_age: {0: 0.00003, 10: 0.00008, 20: 0.00036, 30: 0.00104, 40: 0.00216, 50: 0.00933,
             60: 0.03639, 70: 0.08923, 80: 0.1742}
    otherwise: 0.00104
  p_death:
    by_age: {0: 0.00002, 10: 0.00006, 20: 0.0003, 30: 0.0008, 40: 0.0015, 50: 0.006, 60: 0.022,
             70: 0.051, 80: 0.093}
    otherwise: 0.0008
