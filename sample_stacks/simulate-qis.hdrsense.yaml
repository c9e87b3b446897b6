format: 1
scene:
  source: neurons
  peak_flux: 6000000.0
  seed: 0
  shape: [384, 512]
sensor: {kind: qis, max_count: 7, read_noise_e: 0.25, dark_current_e_s: 0.0, binary_frames: 1, pile_up_corrected: false,
  offset_dn: 0.0}
exposures:
- {time: 5 ms, frames: 40}
- {time: 70 µs, frames: 40}
- {time: 1 µs, frames: 40}
