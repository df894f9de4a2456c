# From the root of the checkout:
#   conda env create -f environment.yml && conda activate dolfinx-unfitted
name: dolfinx-unfitted
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - h5py
  - matplotlib-base
  - numba
  - numpy>=2
  - pillow>=10.1
  - pydantic>=2.7
  - rich
  - scikit-image
  - scipy
  - shapely>=2.1
  - typer
  - pip
  - pip:
      - .
