# From the root of the checkout:
#   docker build -f docker/Dockerfile -t dolfinx-unfitted .
#   docker run --rm -v "$PWD:/case" dolfinx-unfitted dolfinx-unfitted run case.toml
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/dolfinx-unfitted
COPY pyproject.toml README.md LICENSE ./
COPY dolfinx_unfitted dolfinx_unfitted
COPY demos demos
RUN python3 -m pip install --no-cache-dir .

# The solver is parallel through MPI; threads would only compete with the ranks.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
WORKDIR /case
CMD ["dolfinx-unfitted", "--help"]
