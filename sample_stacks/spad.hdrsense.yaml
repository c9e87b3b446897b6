format: 1
name: spad
sensor: {kind: qis, max_count: 1, read_noise_e: 0.0, dark_current_e_s: 0.0, binary_frames: 1, pile_up_corrected: false,
  offset_dn: 0.0}
exposures:
- {time: 5 ms, frames: 120, files: spad.hdrsense-data/exposure_001.npy}
- {time: 100 µs, frames: 120, files: spad.hdrsense-data/exposure_002.npy}
- {time: 2 µs, frames: 120, files: spad.hdrsense-data/exposure_003.npy}
layout: {frame_axis: '0', packed: true, width: 128}
truth: spad.hdrsense-data/truth.npy
