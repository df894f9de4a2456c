"""Formats that are known by their first bytes, so that a refusal can name them."""

import re

__all__ = ["NUMPY", "TIFF", "format_of"]

NUMPY, TIFF = b"\x93NUMPY", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SIGNATURES = {
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"BM.{4}\0{4}": "a BMP image",
    rb"P[1-6]\s": "a PGM or PPM image",
    rb"P[7fF]\s": "a PAM or PFM image",
    rb"RIFF.{4}WEBP": "a WebP image",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "a JPEG 2000 image",
    rb"\xff\x0a|\0\0\0\x0cJXL ": "a JPEG XL image",
    rb".{4}ftyp(?:avi|hei|mif)": "an AVIF or HEIF image",
    rb"v/1\x01": "an OpenEXR image",
    rb"8BPS": "a Photoshop file",
    rb"gimp xcf": "a GIMP file",
    rb"%PDF": "a PDF file",
    rb"%!PS": "a PostScript file",
    rb"[^\0]{0,1000}?<svg[\s>]": "an SVG drawing",
    rb".{128}DICM": "a DICOM file",
    rb".{344}n[+i]1\0|.{4}n[+i]2\0": "a NIfTI file",
    rb"NRRD000": "an NRRD file",
    rb"(?:ObjectType|NDims) *=": "a MetaImage file",
    rb"# vtk DataFile|[^\0]{0,200}?<VTKFile": "a VTK file",
    rb"SIMPLE  =": "a FITS file",
    rb"GRIB": "a GRIB file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02]": "a netCDF file",
    rb"CDF\x05": "a netCDF file of the kind CDF-5",
    rb"MATLAB \d": "a MATLAB file",
    rb"# Created by Octave|Octave-1-": "a file in Octave's own format",
    rb"DS(?:AA|BB|RB)": "a Surfer grid",
    rb"(?i:\s*ncols\s)": "an Esri ASCII grid",
    rb"PAR1": "a Parquet file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x1f\x8b": "compressed by gzip",
    rb"PK\x03\x04.{26}\[Content_Types\]": "an Office document",
    rb"PK(?:\x03\x04|\x05\x06)": "a ZIP archive",
}
_SUFFIXES = {".su": "a Seismic Unix file", ".rsf": "a Madagascar file"}
_SUFFIXES |= dict.fromkeys((".bin", ".raw"), "raw numbers without a header")
_SUFFIXES |= dict.fromkeys((".csv", ".txt", ".xyz"), "a table in text")


def format_of(head: bytes, suffix: str = "") -> str | None:
    """What a file is by its first bytes, or else by its suffix, in words that follow "it is"."""
    found = (name for start, name in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(found, _SUFFIXES.get(suffix.lower()))
