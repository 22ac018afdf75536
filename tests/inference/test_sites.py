"""Columns from NumPy, pandas and xarray, and how the targets' are matched with the data's."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpc_hmle as hmle
from tests.surveys import survey

POINTS, TARGETS = survey("scattered", 40) * 50, survey("scattered", 5, 1) * 50
VALUES, HEIGHT = np.random.default_rng(0).standard_normal((2, 40))
FRAME = pd.DataFrame(
    {"east": POINTS[:, 0], "north": POINTS[:, 1], "height": HEIGHT}, index=np.arange(40)[::-1]
)
DATASET = xr.Dataset({name: ("site", FRAME[name].to_numpy()) for name in FRAME})
PLANE, SPHERE = hmle.matern(1, (20, 5), 1, 0.1), hmle.matern(1, 2000, 1, 0.1, sphere=True)


def named(points, names):
    return points if names is None else dict(zip(names.split(), points.T, strict=True))


@pytest.mark.parametrize(
    "points",
    [
        FRAME[["east", "north"]],
        [FRAME.east, FRAME.north],
        DATASET[["east", "north"]],
        (DATASET.east, DATASET.north),
    ],
    ids=["frame", "series", "dataset", "arrays"],
)
@pytest.mark.parametrize(
    "height", [FRAME.height, FRAME[["height"]], DATASET.height, [DATASET.height]], ids=type
)
def test_columns_keep_their_names_and_positions(points, height):
    sites = hmle.Sites(points, covariates=height)
    assert sites.axes == ("east", "north") and np.array_equal(sites.points, POINTS)
    assert np.array_equal(sites.covariates["height"], HEIGHT)


def test_unnamed_series_are_not_called_none():
    sites = hmle.Sites([pd.Series(POINTS[:, 0])], covariates=[pd.Series(HEIGHT + k) for k in range(4)])
    assert sites.axes == ("x",) and list(sites.covariates) == [f"covariate_{k}" for k in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([pd.NA, *VALUES[1:]], dtype="Float64"),
        xr.DataArray([np.nan, *VALUES[1:]]),
        np.ma.masked_equal(VALUES, VALUES[0]),
    ],
    ids=type,
)
def test_points_without_a_value_are_dropped(values):
    with pytest.warns(hmle.HmleWarning, match="dropped 1 of 40"):
        found = hmle.loglik(FRAME[["east", "north"]], values, PLANE)
    assert found.loglik == pytest.approx(hmle.loglik(POINTS[1:], VALUES[1:], PLANE).loglik)


DATES = ["1970-01-02T00:00", "1970-01-03T12:00"]


@pytest.mark.parametrize(
    "time",
    [
        [1, 2.5],
        DATES,
        pd.Series(DATES),
        pd.to_datetime(DATES),
        pd.Series(pd.to_datetime(DATES, utc=True).tz_convert("Asia/Tokyo")),
        list(pd.to_datetime(DATES)),
        xr.DataArray(np.array(DATES, "datetime64[ns]")),
        np.array([np.datetime64(date, "ns") for date in DATES], object),
    ],
)
def test_dates_count_in_days(time):
    assert hmle.Sites([0, 1], time=time).time.tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("model", "data", "targets", "is_swapped"),
    [
        (PLANE, "east north", "north east", True),
        (PLANE, "east north", "NORTH East", True),
        (PLANE, "lon lat", "Latitude Longitude", True),
        (PLANE, "east north", "x y", False),
        (PLANE, "east north", None, False),
        (SPHERE, "lon lat", "latitude longitude", True),
        (SPHERE, None, "lat lon", True),
        (SPHERE, "x y", "lat lon", True),
    ],
)
def test_the_targets_coordinates_are_matched_by_name(model, data, targets, is_swapped):
    at = named(TARGETS[:, ::-1] if is_swapped else TARGETS, targets)
    found = hmle.predict(named(POINTS, data), VALUES, model, at, trend="linear")
    np.testing.assert_allclose(found.mean, hmle.predict(POINTS, VALUES, model, TARGETS, trend="linear").mean)


@pytest.mark.parametrize(("data", "targets"), [("lat lon", None), ("Latitude Longitude", "lat lon")])
def test_latitude_may_come_first(data, targets):
    found = hmle.predict(named(POINTS[:, ::-1], data), VALUES, SPHERE, named(TARGETS[:, ::-1], targets))
    np.testing.assert_allclose(found.mean, hmle.predict(POINTS, VALUES, SPHERE, TARGETS).mean)


def test_a_name_that_starts_like_latitude_is_not_one():
    found = hmle.predict(named(POINTS, "lateral along"), VALUES, SPHERE, TARGETS)
    np.testing.assert_allclose(found.mean, hmle.predict(POINTS, VALUES, SPHERE, TARGETS).mean)


def test_a_covariate_of_the_targets_does_not_replace_a_coordinate():
    found = hmle.predict(
        POINTS, VALUES, PLANE, hmle.Sites(TARGETS, covariates={"x": np.ones(5)}), trend="linear"
    )
    np.testing.assert_allclose(found.mean, hmle.predict(POINTS, VALUES, PLANE, TARGETS, trend="linear").mean)


@pytest.mark.parametrize(
    ("data", "model", "targets", "message"),
    [
        (hmle.Sites(POINTS, covariates={"z": HEIGHT}), SPHERE, TARGETS, "lack the covariate z"),
        (
            hmle.Sites(POINTS, covariates={"a": HEIGHT, "b": 2 * HEIGHT}),
            PLANE,
            TARGETS,
            "b is collinear with a",
        ),
        (
            POINTS,
            hmle.Model(PLANE, coefficients={"constant": 0, "a": 1}),
            TARGETS,
            "covariates a, which the data",
        ),
        (named(POINTS, "x y"), PLANE, named(TARGETS, "y z"), "cannot match"),
        (POINTS, PLANE, TARGETS[:, 0], "the data has 2 coordinates"),
        (POINTS, PLANE, hmle.Sites(TARGETS, time=np.ones(5)), "both have a time"),
        (POINTS, SPHERE, [[0, 0], [0, 91]], "latitude 91 in row 1"),
        (POINTS[1:], PLANE, TARGETS, "lengths differ"),
    ],
)
def test_what_does_not_go_together_is_refused(data, model, targets, message):
    with pytest.raises(hmle.InputError, match=message):
        hmle.predict(data, VALUES, model, targets)


@pytest.mark.parametrize(
    ("points", "columns", "message"),
    [
        ([0, np.inf], {}, "inf in row 1"),
        ([0, np.nan], {}, "missing in row 1"),
        (np.ones((5, 4)), {}, "1 to 3 columns"),
        (FRAME[["east", "east"]], {}, "same name"),
        ({"x": [0, 1], "y": [0]}, {}, "lengths differ"),
        (["a", "b"], {}, "real numbers"),
        ([0, 1], {"noise": [1, -1]}, "negative in row 1"),
        ([0, 1], {"time": pd.to_datetime([DATES[0], None])}, "time is missing"),
        ([0, 1], {"time": np.ma.masked_equal(np.array([1, 2], object), 2)}, "time is missing"),
        ([0, 1], {"time": ["soon", "later"]}, "ISO dates"),
    ],
)
def test_bad_columns_are_refused(points, columns, message):
    with pytest.raises(hmle.InputError, match=message):
        hmle.Sites(points, **columns)


@pytest.mark.parametrize("none", [[], np.empty((0, 2)), hmle.Sites(np.empty((0, 2)), time=[])])
def test_only_a_share_may_have_no_rows(none):
    with pytest.raises(hmle.InputError, match="a row each"):
        hmle.loglik(none, [], PLANE)
    with pytest.raises(hmle.InputError, match="a row each"):
        hmle.predict(np.eye(2), [1, 2], PLANE, none)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hmle.matern("wide", 1, 1),
        lambda: hmle.matern(1, 1, 1, angles=30),
        lambda: PLANE + SPHERE,
        lambda: hmle.Model(PLANE, "quadratic"),
        lambda: hmle.Model(PLANE, transform="tukey"),
        lambda: hmle.Model(PLANE, coefficients={"constant": np.nan}),
    ],
)
def test_bad_models_are_refused(make):
    with pytest.raises(hmle.InputError):
        make()


@pytest.mark.parametrize(
    "names",
    [
        "nav_lat nav_lon",
        "decimalLatitude decimalLongitude",
        "XLAT XLONG",
        "GPS_Lat GPS_Long",
        "y x",
        "N E",
        "Breitengrad Längengrad",
        "latdd londd",
        "Y_COORD X_COORD",
        "phi(°N) lambda(°E)",
    ],
)
def test_the_usual_spellings_of_latitude(names):
    found = hmle.loglik(named(POINTS[:, ::-1], names), VALUES, SPHERE)
    assert found.loglik == pytest.approx(hmle.loglik(POINTS, VALUES, SPHERE).loglik)


def test_cf_attributes_tell_the_latitude():
    columns = [
        xr.DataArray(POINTS[:, 1], name="a", attrs={"units": "degrees_N"}),
        xr.DataArray(POINTS[:, 0], name="b"),
    ]
    assert hmle.loglik(columns, VALUES, SPHERE).loglik == pytest.approx(
        hmle.loglik(POINTS, VALUES, SPHERE).loglik
    )


def mapped(points, crs="EPSG:4326", **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*points.T), crs=crs)


@pytest.mark.parametrize(("model", "crs"), [(SPHERE, "EPSG:4326"), (PLANE, "EPSG:32633"), (PLANE, None)])
def test_geodataframes(model, crs):
    exact = hmle.predict(POINTS, VALUES, model, TARGETS).mean
    found = hmle.predict(mapped(POINTS, crs, zinc=VALUES), "zinc", model, mapped(TARGETS, crs).geometry)
    np.testing.assert_allclose(found.mean, exact)
    found = hmle.predict(mapped(POINTS, crs), VALUES, model, named(TARGETS[:, ::-1], "north east"))
    np.testing.assert_allclose(found.mean, exact)


@pytest.mark.parametrize(
    ("data", "model", "targets", "message"),
    [
        (mapped(POINTS), PLANE, mapped(TARGETS, "EPSG:32633"), "UTM zone 33N, but the data is in WGS 84"),
        (mapped(POINTS, "EPSG:32633"), SPHERE, TARGETS, "which is a plane"),
        (POINTS, PLANE, mapped(TARGETS, None).buffer(1), "row 0 is a Polygon"),
    ],
)
def test_geodataframes_that_do_not_fit_are_refused(data, model, targets, message):
    with pytest.raises(hmle.InputError, match=message):
        hmle.predict(data, VALUES, model, targets)


LON, LAT = np.meshgrid(np.arange(4.0) * 9, np.arange(4.0) * 5)
NODES, CELLS = np.column_stack([LON.ravel(), LAT.ravel()]), VALUES[:16].reshape(4, 4)
GRID = xr.DataArray(CELLS, {"lat": LAT[:, 0], "lon": LON[0]}, name="sst")


@pytest.mark.parametrize(
    ("points", "values"),
    [
        ((LON, LAT), CELLS),
        ({"x": LON[:1], "y": LAT[:, :1]}, CELLS),
        (np.stack([LON, LAT], axis=-1), CELLS.ravel()),
        (GRID, GRID),
        (GRID.T, GRID),
        ((GRID.lon, GRID.lat), GRID.T),
        ({"lon": GRID.lon, "lat": GRID.lat}, CELLS),
        (GRID.to_dataset(), "sst"),
        (GRID.expand_dims(time=pd.to_datetime(DATES[:1])), GRID),
        (
            xr.DataArray(CELLS, {"nav_lat": (("j", "i"), LAT), "nav_lon": (("j", "i"), LON)}, ("j", "i")),
            CELLS,
        ),
    ],
)
def test_grids_as_data(points, values):
    assert hmle.loglik(points, values, PLANE).loglik == pytest.approx(
        hmle.loglik(NODES, CELLS.ravel(), PLANE).loglik
    )


def test_a_grid_brings_its_time_and_its_gaps():
    series = GRID.expand_dims(time=pd.to_datetime(DATES))
    height = (GRID.lat * GRID.lon).where(GRID.lon > 0)
    sites = hmle.Sites(series, covariates={"height": height})
    assert sites.time.tolist() == [1] * 12 + [2.5] * 12
    np.testing.assert_array_equal(sites.shaped(sites.covariates["height"])[1], height)
    with pytest.raises(hmle.InputError, match=r"cell \(0, 0\) has a value, but lacks"):
        hmle.loglik(hmle.Sites(GRID, covariates={"height": height}), GRID, PLANE)
    with pytest.raises(hmle.InputError, match="its lon differs"):
        hmle.loglik(GRID, GRID.assign_coords(lon=GRID.lon + 1), PLANE)


def test_a_dataarray_of_points_is_no_grid():
    points = xr.DataArray(POINTS, {"site": np.arange(40), "axis": ["x", "y"]})
    assert np.array_equal(hmle.Sites(points).points, POINTS)


def test_times_that_look_like_dates_draw_a_warning():
    with pytest.warns(hmle.HmleWarning, match="20231231 look like dates"):
        hmle.Sites([0, 1], time=[20231231, 20240101])
