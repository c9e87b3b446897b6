format: 1
settings: {method: sum, denoise: true, align: false, deghost: false, fit_exposures: false, fix_defects: false, denoise_strength: 1.0, denoise_order: after, binning: 1, prior: none, prior_weight: 1.0, tolerance: 0.0001, max_iterations: 300}
sensor:
  kind: qis
  max_count: 7
  read_noise_e: 0.3
  dark_current_e_s: 0.0
  binary_frames: 1
  pile_up_corrected: false
  offset_dn: 0.0
  maps: {dark_rate: settings-1.yaml.hdrsense-data/dark_rate.npy}
exposures:
- {time: 75 µs, frames: 2}
- {time: 1 ms, frames: 1}
