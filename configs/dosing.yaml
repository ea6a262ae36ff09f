# A drug L, injected weekly, binds its target R to form the complex P. Binding is fast, so p = 2.
# The trajectory begins between two doses, and passes the next. Times are in days.
problem:
  equations: {L: -clearance*L - binding, R: 1 - R/4 - binding, P: binding - P/2}
  definitions: {binding: 30*L*R - 15*P}
  parameters: {clearance: 0.1, dose: 12, interval: 7}
  start: {L: 0, R: 4, P: 0}
  doses:
    - {to: L, amount: dose, at: 0, every: interval, count: 3}
point:
  t: 3
  values: {L: 3.4, P: 2.6}
trajectory: {t_end: 21, compare: true}
# quick: --set trajectory.t_end=7.5
