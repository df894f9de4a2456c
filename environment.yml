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
  - libblas=*=*openblas
  - contourpy>=1.2.1
  - cssselect2>=0.7
  - ezdxf>=1.4
  - h5py>=3.11
  - matplotlib-base>=3.8.4
  - mpi4py>=3.1
  - numba>=0.60,<0.69
  - numpy>=2.0.1
  - pillow>=10.1
  - pint>=0.24.4
  - pydantic>=2.8
  - pyproj>=3.6.1
  - scipy>=1.13
  - shapely>=2.2
  - svgelements>=1.9.6
  - tifffile>=2024.8.10
  - tinycss2>=1.4
  - tqdm>=4.66
  - typer>=0.16
  - pip
  - pip:
      - finufft>=2.3
      - imagecodecs>=2024.6.1
      - .
