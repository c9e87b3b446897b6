format: 1
scene:
  source: interior-colour
  peak_flux: 6000000.0
  seed: 0
  shape: [384, 512]
sensor:
  kind: camera
  gain_e_per_dn: 4.9
  base_iso: 100.0
  read_noise_e: 4.0
  adc_noise_dn: 4.91
  black_level_dn: 1024.0
  white_level_dn: 15350.0
  trust_levels: false
  flux_in_dn: false
  iso_table: []
exposures:
- {time: 10 ms, iso: 100.0, frames: 1}
- {time: 40 ms, iso: 400.0, frames: 1}
- {time: 250 ms, iso: 1600.0, frames: 1}
