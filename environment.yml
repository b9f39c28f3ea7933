# In this folder, these two commands create the environment and reproduce the paper:
#   conda env create -f environment.yml
#   conda run -n rsgbm --live-stream rsgbm reproduce
# To work in it, run `conda activate rsgbm`.
name: rsgbm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - numpy=2.4.6
  - scipy=1.17.1
  - pandas=3.0.6
  - statsmodels=0.15.0
  - matplotlib-base=3.11.2  # matplotlib without the Qt windows, which notebooks do not use
  - jupyterlab=4.6.4
  - papermill=2.7.0
  - pytest=9.1.1
  - nbval=0.11.0
  - pip
  # rsgbm itself, and whatever else it and its tests need. pip leaves the packages above alone.
  - pip:
      - -e .[test]
