format: 1
sensor:
  kind: qis
  max_count: 7
  read_noise_e: 0.3
  dark_current_e_s: 0.0
  binary_frames: 1
  pile_up_corrected: false
  offset_dn: 0.0
  maps: {dark_rate: stack-1.hdrsense-data/dark_rate.npy}
exposures:
- {time: 75 µs, frames: 2, files: stack-1.hdrsense-data/exposure_001.npy}
- {time: 1 ms, frames: 1, files: stack-1.hdrsense-data/exposure_002.npy}
axes:
- {name: y, scale: 0.5, unit: µm}
- {name: x, scale: 0.5, unit: µm}
layout: {frame_axis: '0', packed: false}
