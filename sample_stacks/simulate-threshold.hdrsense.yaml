format: 1
scene:
  source: interior
  peak_flux: 1000000.0
  seed: 0
  shape: [192, 256]
sensor: {kind: threshold, oversampling: 5, kernel: box}
exposures:
- {time: 15 ms, frames: 8, threshold: 2}
- {time: 1 ms, frames: 8, threshold: 2}
- {time: 60 µs, frames: 8, threshold: 2}
- {time: 4 µs, frames: 8, threshold: 2}
