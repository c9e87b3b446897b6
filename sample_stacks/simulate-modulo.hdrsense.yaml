format: 1
scene:
  source: interior
  peak_flux: 1000000.0
  seed: 0
  shape: [384, 512]
sensor: {kind: modulo, bits: 12, shot_variance: 0.04, read_variance: 1.7}
exposures:
- {time: 3.5 ms, frames: 1}
- {time: 100 ms, frames: 1}
- {time: 800 ms, frames: 1}
