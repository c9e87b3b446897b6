format: 1
name: qis
sensor: {kind: qis, max_count: 7, read_noise_e: 0.25, dark_current_e_s: 0.0, binary_frames: 1, pile_up_corrected: false,
  offset_dn: 0.0}
exposures:
- {time: 5 ms, frames: 20, files: qis.hdrsense-data/exposure_001.npy}
- {time: 70 µs, frames: 20, files: qis.hdrsense-data/exposure_002.npy}
- {time: 1 µs, frames: 20, files: qis.hdrsense-data/exposure_003.npy}
layout: {frame_axis: '0', packed: false}
truth: qis.hdrsense-data/truth.npy
