"""``python -m dolfinx_unfitted`` is the command ``dolfinx-unfitted``."""

from dolfinx_unfitted.cli import main

if __name__ == "__main__":
    main()
