# The peers' IPOPT: the program for Pyomo, and cyipopt, which YAPSS requires under conda.
name: peers
channels:
  - conda-forge
dependencies:
  - python=3.12
  - ipopt
  - cyipopt
  - libblas=*=*openblas  # as epiopt has
  - pip
