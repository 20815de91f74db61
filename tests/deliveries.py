"""Write (band, y, x) arrays as vendors and research toolboxes deliver them.

`transform` is always the PAN's. The MS grid shares its corner.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import rasterio
import scipy.io
from affine import Affine

UTM = "EPSG:32633"
TRANSFORM = Affine(0.5, 0, 516000, 0, -0.5, 6507000)
MAXAR_BANDS = {1: ["P"], 3: list("RGB"), 4: list("BGRN"), 8: [*"CBGYR", "RE", "N", "N2"]}


def coarser(transform, ratio):
    a, b, c, d, e, f = tuple(transform)[:6]
    return Affine(a * ratio, b * ratio, c, d * ratio, e * ratio, f)


def shifted(transform, row, col):
    a, b, c, d, e, f = tuple(transform)[:6]
    return Affine(a, b, c + a * col + b * row, d, e, f + d * col + e * row)


def write_raster(path, array, transform=TRANSFORM, crs=UTM, driver="GTiff", **options):
    array = array.reshape(-1, *array.shape[-2:])
    count, height, width = array.shape
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, array.dtype, **options
    ) as dataset:
        dataset.write(array)
    return Path(path)


def write_maxar(
    folder,
    pan,
    ms,
    fused,
    transform=TRANSFORM,
    crs=UTM,
    *,
    lower_case=False,
    crlf=False,
    satellite=None,
    part="P001",
):
    """An order of 2 × 3 tiles an image. `fused` may be None; three bands are R, G, B."""
    order = f"056956784010_01_{part}"
    satellite = satellite or ("WV03" if len(ms) == 8 else "QB02")
    images = [
        ("PAN", "104614-P2AS", pan, transform),
        ("MUL", "104615-M2AS", ms, coarser(transform, _ratio(pan, ms))),
        ("PSH", "104614-S2AS", fused, transform),
    ]
    case = str.lower if lower_case else str
    for kind, code, array, grid in images:
        if array is None:
            continue
        array = array.reshape(-1, *array.shape[-2:])
        home = Path(folder) / f"{order}_{kind}"
        name = f"16AUG31{code}{{}}-{order}"
        bands = MAXAR_BANDS[len(array)]
        band_id = "Multi" if len(bands) == 8 else "".join(bands)
        height, width = -(-array.shape[1] // 2) + 1, -(-array.shape[2] // 3) + 1
        til = [f'bandId = "{band_id}";', "numTiles = 6;", f"tileSizeX = {width};"]
        til += [f"tileSizeY = {height};", 'tileUnits = "Pixels";', "tileOverlap = 0;"]
        for number, (i, j) in enumerate(np.ndindex(2, 3), 1):
            top, left = i * height, j * width
            tile, stem = (
                array[:, top:, left:][:, :height, :width],
                name.format(f"_R{i + 1}C{j + 1}"),
            )
            write_raster(home / (stem + case(".TIF")), tile, shifted(grid, top, left), crs)
            rows, cols = (top, top + tile.shape[1] - 1), (left, left + tile.shape[2] - 1)
            entries = {"filename": f'"{stem}.TIF"'}
            for corner in ("UL", "UR", "LR", "LL"):
                entries[f"{corner}ColOffset"] = cols[corner[1] == "R"]
                entries[f"{corner}RowOffset"] = rows[corner[0] == "L"]
            til += _group(f"TILE_{number}", entries)
        imd = ['version = "28.3";', f'productOrderId = "{order}";', f'bandId = "{band_id}";']
        imd += [f'panSharpenAlgorithm = "{"UNB" if kind == "PSH" else "None"}";']
        imd += [f"numRows = {array.shape[1]};", f"numColumns = {array.shape[2]};"]
        for band in bands:
            imd += _group(f"BAND_{band}", {"absCalFactor": "8.919000e-03"})
        imd += _group("IMAGE_1", {"satId": f'"{satellite}"', "datumOffset": "(\n0.0,\n0.0 )"})
        for extension, lines in ((".TIL", til), (".IMD", imd)):
            path = home / (name.format("") + case(extension))
            path.write_text("\n".join([*lines, "END;"]), newline="\r\n" if crlf else "\n")
    return Path(folder)


def write_mat(path, arrays, v73=False):
    """Save images as MATLAB holds them, H × W × C. Strings and numbers are saved as they are."""
    arrays = {
        key: np.moveaxis(value, 0, -1).squeeze() if np.ndim(value) == 3 else value
        for key, value in arrays.items()
    }
    if not v73:
        scipy.io.savemat(path, arrays, do_compression=True)
        return Path(path)
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in arrays.items():
            is_text = isinstance(value, str)
            data = np.atleast_2d(np.array(list(map(ord, value)), "u2") if is_text else value)
            kind = {"float64": "double", "float32": "single"}.get(data.dtype.name, data.dtype.name)
            dataset = file.create_dataset(key, data=data.T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else kind)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")
    return Path(path)


def write_h5(path, arrays):
    """Save arrays as they are. PanCollection's are pan, ms, lms and gt, N × C × H × W."""
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return Path(path)


def write_landsat(folder, pan, ms, transform=TRANSFORM, crs=UTM, *, numbers=(2, 3, 4), mission=8):
    """A Level-1 product whose bands `numbers` hold `ms`."""
    name = f"LC0{mission}_L1TP_041027_20150604_20170226_01_T1"
    write_raster(Path(folder) / f"{name}_B8.TIF", pan, transform, crs)
    for number, band in zip(numbers, ms, strict=True):
        grid = coarser(transform, _ratio(pan, ms))
        write_raster(Path(folder) / f"{name}_B{number}.TIF", band, grid, crs)
    lines = ["GROUP = L1_METADATA_FILE", f'  SPACECRAFT_ID = "LANDSAT_{mission}"']
    lines += [f'  FILE_NAME_BAND_{number} = "{name}_B{number}.TIF"' for number in range(1, 12)]
    lines += ["END_GROUP = L1_METADATA_FILE", "END"]
    (Path(folder) / f"{name}_MTL.txt").write_text("\n".join(lines))
    return Path(folder)


def write_stac(folder, pan, ms, fused=None, transform=TRANSFORM, crs=UTM, *, platform="WV03"):
    """An item like Maxar ARD's, and its path. Without `fused`, `visual` is off the PAN grid."""
    visual = np.ones((3, 8, 8), "u1") if fused is None else fused
    images = {
        "pan_analytic": (pan, transform, "data"),
        "ms_analytic": (ms, coarser(transform, _ratio(pan, ms)), "data"),
        "visual": (visual, coarser(transform, 0.6 if fused is None else 1), "visual"),
    }
    assets = {"data-mask": {"href": "./mask.gpkg", "roles": ["data-mask"]}}
    for key, (array, grid, role) in images.items():
        write_raster(Path(folder) / f"{key}.tif", array, grid, crs)
        bands = MAXAR_BANDS[len(array) if array.ndim == 3 else 1]
        assets[key] = {
            "href": f"./{key}.tif",
            "type": "image/tiff; application=geotiff",
            "proj:transform": list(grid),
            "eo:bands": [{"name": f"BAND_{band}"} for band in bands],
            "roles": [role],
        }
    item = {"type": "Feature", "stac_version": "1.1.0", "id": "scene", "assets": assets}
    path = Path(folder) / "item.json"
    path.write_text(json.dumps(item | {"properties": {"platform": platform}}))
    return path


def write_dim(folder, name, kind, array, transform=TRANSFORM, *, tiles=(1, 1), overlap=0, **tags):
    """One image of a Pleiades order, with R, G, B and NIR in that order. Gives its DIM file.

    Without `transform` it is at sensor level, and `tags` say where it starts.
    """
    array, folder = array.reshape(-1, *array.shape[-2:]), Path(folder) / f"IMG_PHR1A_{name}"
    files = ""
    steps = [-(-side // count) for side, count in zip(array.shape[1:], tiles, strict=True)]
    for i, j in np.ndindex(tiles):
        tile = array[:, i * steps[0] :, j * steps[1] :][
            :, : steps[0] + overlap, : steps[1] + overlap
        ]
        file = f"IMG_PHR1A_{name}_R{i + 1}C{j + 1}.TIF"
        write_raster(folder / file, tile, None, None)
        files += f'<Data_File tile_R="{i + 1}" tile_C="{j + 1}">'
        files += f'<DATA_FILE_PATH href="{file}"/></Data_File>'
    channels = zip(("RED", "GREEN", "BLUE", "ALPHA"), ("B2", "B1", "B0", "B3"), strict=True)
    groups = {
        "Product_Settings": {"SPECTRAL_PROCESSING": kind},
        "Radiometric_Settings": {"RADIOMETRIC_PROCESSING": tags.pop("radiometry", "BASIC")},
        "Raster_Dimensions": dict(zip(("NBANDS", "NROWS", "NCOLS"), array.shape, strict=True)),
        "Regular_Tiling": {"OVERLAP_ROW": overlap, "OVERLAP_COL": overlap},
        "Band_Display_Order": {f"{c}_CHANNEL": band for c, band in list(channels)[: len(array)]},
        "Special_Value": {"SPECIAL_VALUE_TEXT": "NODATA", "SPECIAL_VALUE_COUNT": 0},
        "Strip_Source": {"MISSION": "PHR", "MISSION_INDEX": "1A", "PRODUCT_RANGE": 12},
        "Time_Range": tags,
    }
    if transform:
        a, _, c, _, e, f = tuple(transform)[:6]
        groups["Geoposition_Insert"] = {"ULXMAP": c, "ULYMAP": f, "XDIM": a, "YDIM": -e}
        groups["Projected_CRS"] = {"PROJECTED_CRS_CODE": "urn:ogc:def:crs:EPSG::32633"}
    body = "".join(
        f"<{group}>{''.join(f'<{tag}>{text}</{tag}>' for tag, text in values.items())}</{group}>\n"
        for group, values in groups.items()
    )
    path = folder / f"DIM_PHR1A_{name}.XML"
    path.write_text(f"<Dimap_Document>\n{body}<Data_Files>{files}</Data_Files></Dimap_Document>")
    return path


def _ratio(pan, ms):
    return round(pan.shape[-1] / ms.shape[-1])


def _group(name, entries):
    lines = [f"\t{key} = {value};" for key, value in entries.items()]
    return [f"BEGIN_GROUP = {name}", *lines, f"END_GROUP = {name}"]
