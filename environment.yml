name: epiopt
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cyipopt>=1.5
  - pip
