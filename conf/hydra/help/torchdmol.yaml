defaults:
  - default

template: |
  torchdmol finds the anisotropic stiffness and the stress intensity factors of a whole specimen, or the
  phases round a crack, notch or junction, from a displacement field or a series of them.

  Usage: torchdmol [experiment=NAME] [key=value ...]

  Examples
    torchdmol                                          invert the two-phase example
    torchdmol experiment=three_phase noise.realizations=8
    torchdmol experiment=crack                         a forward solve, with exponents and K
    torchdmol experiment=interface_crack               a simulated laboratory test
    torchdmol experiment=open_hole                     a whole specimen, with a load cell
    torchdmol experiment=soft_patch                    a map of the stiffness, with no regions given
    torchdmol experiment=coupons                       two plain strips, fitted together
    torchdmol --config-dir my_conf experiment=mine     your own my_conf/experiment/mine.yaml

  A standard test by name: tension, bend, compact_tension, iosipescu, disc or cruciform
    torchdmol experiment=specimen data.path=field.csv load.force=3000 \
        test=compact_tension test.width=50 test.thickness=5 test.crack_length=25

  Your own specimen: first a suggested drawing, then the fit
    torchdmol experiment=specimen data.path=field.csv task=inspect
    torchdmol experiment=specimen data.path=field.csv load.force=5000 specimen.thickness=2 \
        'specimen.outline={rectangle:[22,-23,58,127]}' 'specimen.holes=[{center:[40,52],radius:5}]' \
        'specimen.window={rectangle:[20,22,60,82]}' 'load.section=[[22,72],[58,72]]'

  A whole test: in place of data.path and load.force, a table with the columns file and force
    torchdmol experiment=specimen data.steps=steps.csv specimen.thickness=2 ...

  A growing crack: its tip is found, and followed from step to step
    torchdmol experiment=measured task=fracture data.steps=steps.csv domain.center=auto \
        'material.phases=[{E:70000,nu:0.33}]'

  Your own field round one point
    torchdmol experiment=measured data.path=field.csv task=inspect
    torchdmol experiment=measured data.path=field.csv 'domain.center=[31.4,22.7]' domain.radius=20 \
        'domain.span_deg=[-180,180]' 'material.known=[{at_deg:90,E:70000,nu:0.33}]'

  Sweeps, and going on after an interruption
    torchdmol -m noise.level=0.001,0.003,0.005 noise.realizations=8 hydra/launcher=joblib
    torchdmol -m experiment=plan specimen.angle_deg=0,30,60 specimen.holes.0.radius=2,6
    torchdmol -m optimizer=adam,lbfgs refine.enabled=false
    torchdmol summary FOLDER                           rebuild the summary of a sweep
    torchdmol ... resume=true hydra.run.dir=FOLDER     for a sweep, hydra.sweep.dir=FOLDER

  Tasks
    task=invert      find the stiffness of each region, or the phases and their interfaces
    task=map         find the stiffness of a specimen as a function of position
    task=forward     solve with the material given
    task=fracture    fit a field with the stiffness known, for K and T
    task=inspect     show what was read from a file, and the drawing over it
    task=plan        predict the error bars of a test, with no data

  Each run writes result.json, report.html, figures and TensorBoard curves to a folder under outputs/.

  Groups, chosen as group=option
  $APP_CONFIG_GROUPS
  Keys, with their values for this command line
  $CONFIG
  --version prints the version, and --hydra-help lists Hydra's own flags.
