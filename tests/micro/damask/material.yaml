homogenization:
  one:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  austenite:
    lattice: cF
    mechanical:
      output: [P]
      elastic: {type: Hooke, C_11: 204000000000.0, C_12: 137000000000.0, C_44: 126000000000.0}
      plastic:
        type: phenopowerlaw
        h_sl-sl: [2, 0.5, 3, 3, 3, 3, 3]
        n_sl: 8
        a_sl: 2
        dot_gamma_0_sl: 0.001
        h_0_sl-sl: 4000000000.0
        xi_inf_sl: 400000000.0
        N_sl: [12]
        xi_0_sl: [60000000.0]
  ferrite:
    lattice: cI
    mechanical:
      output: [P]
      elastic: {type: Hooke, C_11: 233000000000.0, C_12: 135000000000.0, C_44: 118000000000.0}
      plastic:
        type: phenopowerlaw
        h_sl-sl: [1, 1.4, 0.5, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4, 1.4]
        n_sl: 8
        a_sl: 2
        dot_gamma_0_sl: 0.001
        h_0_sl-sl: 4000000000.0
        xi_inf_sl: 400000000.0
        N_sl: [12, 12]
        xi_0_sl: [90000000.0, 100000000.0]
  titanium:
    lattice: hP
    c/a: 1.587
    mechanical:
      output: [P]
      elastic: {type: Hooke, C_11: 162000000000.0, C_12: 92000000000.0, C_44: 47000000000.0, C_13: 69000000000.0, C_33: 181000000000.0}
      plastic:
        type: phenopowerlaw
        h_sl-sl: [1.0, 0.3, 1.6, 1.6, 1.0, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.0, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 0.3, 1.6, 1.6, 1.6, 1.0, 0.3, 1.6, 1.6, 1.6, 1.6, 1.6, 0.3, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6,
          1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.0, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6, 1.6]
        n_sl: 8
        a_sl: 2
        dot_gamma_0_sl: 0.001
        h_0_sl-sl: 4000000000.0
        xi_inf_sl: 400000000.0
        N_sl: [3, 0, 6, 12]
        xi_0_sl: [70000000.0, 0, 80000000.0, 110000000.0]
material:
- constituents:
  - phase: austenite
    O: [0.37863666679073, 0.28331208615723524, -0.8806671613711968, 0.028176005416655603]
    v: 1.0
  homogenization: one
- constituents:
  - phase: ferrite
    O: [0.6170626692415228, 0.7027996383497105, -0.2876564259023956, -0.20630102084357865]
    v: 1.0
  homogenization: one
- constituents:
  - phase: titanium
    O: [0.34773154654838745, 0.36245257217273147, -0.5648313423069858, -0.6547338842675902]
    v: 1.0
  homogenization: one
- constituents:
  - phase: austenite
    O: [0.722612086846191, -0.6794348300535469, 0.014999949694241198, 0.12639258349709848]
    v: 1.0
  homogenization: one
- constituents:
  - phase: ferrite
    O: [0.26445490062589255, 0.8105334877768339, -0.19960119213240188, -0.4829683579972857]
    v: 1.0
  homogenization: one
- constituents:
  - phase: titanium
    O: [0.6080028523303895, -0.5764374534089908, -0.514399529412915, -0.18288115814714134]
    v: 1.0
  homogenization: one
