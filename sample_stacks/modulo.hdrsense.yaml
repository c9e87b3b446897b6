format: 1
name: modulo
sensor: {kind: modulo, bits: 12, shot_variance: 0.04, read_variance: 1.7}
exposures:
- {time: 3.5 ms, frames: 1, files: modulo.hdrsense-data/exposure_001.npy}
- {time: 100 ms, frames: 1, files: modulo.hdrsense-data/exposure_002.npy}
- {time: 800 ms, frames: 1, files: modulo.hdrsense-data/exposure_003.npy}
layout: {frame_axis: '0', packed: false}
truth: modulo.hdrsense-data/truth.npy
