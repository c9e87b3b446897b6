format: 1
source: Made up.
sensor:
  kind: qis
  max_count: 7
  read_noise_e: 0.3
  dark_current_e_s: 0.0
  binary_frames: 1
  pile_up_corrected: false
  offset_dn: 0.0
  maps: {dark_rate: profile-1.yaml.hdrsense-data/dark_rate.npy}
