format: 1
name: threshold
sensor: {kind: threshold, oversampling: 5, kernel: box}
exposures:
- {time: 15 ms, frames: 8, threshold: 2, files: threshold.hdrsense-data/exposure_001.npy}
- {time: 1 ms, frames: 8, threshold: 2, files: threshold.hdrsense-data/exposure_002.npy}
- {time: 60 µs, frames: 8, threshold: 2, files: threshold.hdrsense-data/exposure_003.npy}
- {time: 4 µs, frames: 8, threshold: 2, files: threshold.hdrsense-data/exposure_004.npy}
axes:
- {name: y, scale: 0.2, offset: -0.4}
- {name: x, scale: 0.2, offset: -0.4}
layout: {frame_axis: '0', packed: true, width: 400}
truth: threshold.hdrsense-data/truth.npy
