"""Formats that geocrust knows by sight and does not read, and what to do with each."""

import re

from geocrust.core.runtime.text import Probe

_AS_TABLE = "Save it as CSV or xlsx"
_AS_GRID = "Convert it to netCDF, with gdal_translate or gmt grdconvert"
_AS_ARRAYS = "Load it in Python, and give geocrust a pandas table or an xarray Dataset"
_RECORDS = "Records are the input of 'geocrust rf'"
_POLYGONS = "It serves as a --polygon, or as a recipe's zero_inside; to use its points, save them as CSV"

# How a file starts, what it is, and the remedy. Text formats come here before they can pass for a table.
_TEXT = (
    (
        rb"version https://git-lfs",
        "a Git LFS pointer",
        "Fetch the file itself with 'git lfs pull'",
    ),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "Download the raw file"),
    (rb"(?is).{0,400}<kml", "KML", "Convert it to CSV or GeoJSON, with ogr2ogr"),
    (rb"# vtk DataFile|(?s:.{0,200})<VTKFile", "a VTK file", _AS_ARRAYS),
    (rb"GOCAD ", "a GOCAD object", "Export its vertices as a table"),
    (rb"(!.*\n)*@.*GRID", "a ZMAP grid", _AS_GRID),
    (rb"(?s).{0,2000}#POINTS\s.*#ROWS", "a Geosoft GXF grid", _AS_GRID),
    (rb"netcdf \S+ \{", "netCDF as text (CDL)", "Turn it into netCDF with ncgen"),
    (rb"\$MeshFormat", "a Gmsh mesh", _AS_ARRAYS),
    (rb"(?s).{0,200}\nevent name:", "a CMTSOLUTION", "Convert it to QuakeML with ObsPy"),
    (rb"(.*\n){2}CENTROID: ", "a Global CMT catalogue (ndk)", "Convert it to QuakeML with ObsPy"),
    (rb"(#.*\n)*B050F03", "an instrument response (RESP)", "Convert it to StationXML with ObsPy"),
    (rb"(\*.*\n)*ZEROS\s+\d", "a SAC file of poles and zeros", "Give the stations as StationXML or a table"),
    (rb"\d{6}V 010", "a SEED volume", "Convert it to StationXML and miniSEED with ObsPy"),
    (rb"(?s).{0,400}DATA_TYPE BULLETIN GSE2", "a GSE2 bulletin", "Ask for it as IMS1.0 or QuakeML"),
    (
        rb"[ \d]{6} [ \d]{4} [ \d]\d\.\d\d [ \d]\d[NSns ][ \d]\d\.\d\d [ \d]{2}\d[EWew ][ \d]\d\.\d\d"
        rb".*\n(.{4}.[PS].\d[ \d-]{3}\.\d\d)+\s",
        "SIMULPS's file of earthquakes (EQKS)",
        "Give the picks as they were before they were converted for it",
    ),
    (
        rb" *\d+[NS ] *[\d.]+ +\d+[EW ] *[\d.]+ +[-\d.]+\s*\n *\d+\s*\n *\w+ *\d+[NS ]",
        "SIMULPS's file of stations (STNS)",
        "Give the stations as a table",
    ),
    (rb"%PDF", "a PDF document", "Copy its table into a text file or a spreadsheet"),
)
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 or Word file", _AS_TABLE),
    (rb"(?s)PK\x03\x04.{0,200}opendocument", "an OpenDocument file", _AS_TABLE),
    (rb"(?s)PK\x03\x04.*word/", "a Word document", "Copy its table into a text file or a spreadsheet"),
    (rb"(?s)\x93NUMPY|PK\x03\x04.{0,200}\.npy", "a NumPy array", _AS_ARRAYS),
    (rb"(?s)PK\x03\x04|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|.{257}ustar", "an archive", "Unpack it"),
    (rb"MATLAB \d", "a MATLAB file", _AS_ARRAYS),
    (rb"\x80[\x02-\x05]", "a Python pickle", _AS_ARRAYS),
    (rb"PAR1", "a Parquet table", _AS_ARRAYS),
    (rb"\x00\x00\x27\x0a", "a shapefile", _POLYGONS),
    (rb"SQLite format 3", "a GeoPackage or another SQLite database", _POLYGONS),
    (
        rb"CDF[\x01\x02\x05]|\x89HDF",
        "netCDF or HDF5 with no axes of longitude and latitude, or x and y",
        _AS_ARRAYS,
    ),
    (rb"\x0e\x03\x13\x01", "HDF4", _AS_GRID),
    (rb"[\d ]{6}[DRQM][ \x00]", "miniSEED", _RECORDS),
    (rb"\xc3[\x40\xf0]\xf1", "SEG-Y", "Export its velocities as a table of distance, depth and vp"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "Give the numbers behind it"),
    (rb'(?s)\s*\{.*"type"\s*:\s*"(Feature|(Multi)?Polygon)', "GeoJSON", _POLYGONS),
)


def unread_format(probe: Probe, last: bool) -> str | None:
    """A message that names the file's format, if it is one of those that geocrust does not read.

    Args:
        last: No format has claimed the file. Before that, only the text that could pass for a table is named.
    """
    start = probe.head[:8192].removeprefix(b"\xef\xbb\xbf")
    for pattern, what, remedy in (*_TEXT, *(_BINARY if last else ())):
        if re.match(pattern, start):
            return f"this is {what}, which is not read as data or as a model. {remedy}."
    return None
