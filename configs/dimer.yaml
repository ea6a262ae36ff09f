# A dimer falls apart quickly, and its halves convert slowly. 2 A2 + A + B stays 2, so B alone fixes the point.
problem:
  equations: {A2: -split, A: 2*split - convert, B: convert}
  definitions: {split: 50*A2 - 200*A^2, convert: A - B/4}
  start: {A2: 1, A: 0, B: 0}
  conserved: auto
point:
  values: {B: 0.5}
