name: epiopt
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cyipopt>=1.5
  - libblas=*=*openblas  # MUMPS makes many tiny calls, for which BLIS has a high overhead
  - pip
