"""z, w and the stated uncertainty, in look-alikes of each program's export."""

import io

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from tests.io.readers.fields import assert_reads_as, bent_grid, noted, saved
from tests.shared_data import shared_file
from torchdmol.io.readers import read_field

FIELD = bent_grid() + [0.25, 0, 0, 0]  # Whole numbers would pass for pixels.
X, Y, U, V = FIELD.T
Z, W = X * X / 32 - 300, X / 64 + Y * Y / 512
STD = 0.01 + np.arange(len(X)) / 1024
ONE = np.ones(len(X))
# The same surface in an image, under load, and in a camera's axes: y down, and z away from it.
IMAGE = [20 * X, -20 * Y]
PIXELS = [*IMAGE, 20 * U, -20 * V]
UP = [X, Y, Z, U, V, W]
LOADED = [X + U, Y + V, Z + W, U, V, W]
CAMERA = [X, -Y, -Z, U, -V, -W]


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def replaced(column, rows, value):
    return [value if i in rows else own for i, own in enumerate(column)]


def istra():
    arrays = {f"coordinates/coordinate_{axis}": LOADED[i] for i, axis in enumerate("xyz")}
    arrays |= {f"displacements/displacement_{axis}": LOADED[3 + i] for i, axis in enumerate("xyz")}
    arrays |= {f"displacements/displacement_{axis}_var": STD**2 for axis in "xy"}
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        for path, array in arrays.items():
            file[path] = array.reshape(4, 5)
    return stream.getvalue()


VIC3D = table("X,Y,Z,U,V,W,sigma,x,y,u,v", *UP, STD, *PIXELS)
DICE = "COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA"
MODEL = ",".join(f"MODEL_{kind}_{axis}" for kind in ("COORDINATES", "DISPLACEMENT") for axis in "XYZ")
MATCHID = (
    "coor.X [mm],coor.Y [mm],coor.Z [mm],disp.Horizontal Displacement U [mm],"
    "disp.Vertical Displacement V [mm],disp.Out-Of-Plane: W [mm]"
)
PYVALE = "subset_x,subset_y,stereo_x_mm,stereo_y_mm,stereo_z_mm," + ",".join(
    f"stereo_disp_{letter}_mm" for letter in "uvw"
)
ARAMIS = "# Units: length:mm angle:deg\nid,x,y,z,displacement_x,displacement_y,displacement_z"
DAVIS_8 = '#DaVis 8.1.0 3D-vector 8 4 5 "position" "mm" "position" "mm" "displacement" "mm"'
DAVIS_10 = "x [mm],y [mm],x-displacement [mm],y-displacement [mm],Displacement [mm]"

STEREO = {
    "vic3d": VIC3D,
    "vic3d lower case": VIC3D.lower(),
    "vic3d upper case": VIC3D.upper(),
    "vic3d swapped case": VIC3D.swapcase(),
    "aramis": table(ARAMIS, ONE, *LOADED),
    "matchid": table(MATCHID, *CAMERA),
    "matchid 2023": table("x_pic,y_pic,x,y,z,u,v,w", *IMAGE, *CAMERA),
    "dice in the camera's axes": table(f"{DICE},{MODEL}", *PIXELS, STD, *CAMERA),
    "dice in the fitted plane": table(f"{DICE},{MODEL}", *PIXELS, STD, *UP),
    "crackpy": table("# ID;x_undef [mm];y_undef [mm];z_undef [mm];u;v;w", ONE, *UP, separator=";"),
    "pyvale": table(PYVALE, *IMAGE, X + U, -Y - V, -Z - W, U, -V, -W),
    "opencorr": table("x,y,ref_x,ref_y,ref_z,u,v,w,r1r2 ZNCC", *IMAGE, *CAMERA, ONE),
    "istra": istra(),
    "davis": table(DAVIS_8, *UP, separator="\t"),
    "generic": table("x,y,z,u,v,w", *UP),
    "generic with a weight": table("x,y,z,ux,uy,uz,w", *UP, STD),
    "generic y down": table("# y axis: down\nx,y,z,u,v,w", *CAMERA),
    "npz vectors": saved(np.savez, points=np.c_[X, Y, Z], displacement=np.c_[U, V, W]),
    "npz grids": saved(np.savez, **{name: a.reshape(4, 5) for name, a in zip("xyzuvw", UP, strict=True)}),
}


def assert_stereo(file, rows=slice(None), z=Z):
    assert_reads_as(file, FIELD[rows])
    assert_allclose(np.c_[file.z, file.w], np.c_[z, W][rows], rtol=0, atol=1e-12)


def assert_plane(file):
    assert file.z is None and file.w is None
    assert set(file.columns) == set("xyuv") and not noted(file, "as stereo")
    assert len(file.points) == len(FIELD)


@pytest.mark.parametrize("case", STEREO)
def test_each_program_gives_the_same_surface(read, case):
    file = read(STEREO[case])
    assert file.format == case.split()[0]
    assert_stereo(file)
    assert set(file.columns) == set("xyzuvw")
    assert noted(file, "as stereo") and not noted(file, "z varies")


def test_vtu_vectors(read, tmp_path):
    mesh = meshio.Mesh(np.c_[X, Y, Z], [("quad", [[0, 1, 6, 5]])], {"displacement": np.c_[U, V, W]})
    mesh.write(tmp_path / "mesh.vtu")
    assert_stereo(read((tmp_path / "mesh.vtu").read_bytes()))


@pytest.mark.parametrize(
    ("header", "scales", "keys"),
    [
        ("x [mm],y [mm],z [m],u [mm],v [mm],w [µm]", (1e-3, 1, 1e3), {}),
        ("x [mm],y [mm],z [m],u [mm],v [mm],w [µm]", (1e-3, 1, 1e3), {"unit": "mm"}),
        ("x [mm],y [mm],z,u [µm],v [µm],w", (1, 1e3, 1e3), {}),
        ("x [m],y [m],z [m],u [m],v [m],w [m]", (1, 1, 1), {"unit": "mm"}),
        ("x,y,z,u,v,w", (1, 1e3, 1e3), {"unit": "mm", "displacement_unit": "um"}),
        ("x [mm],y [mm],z [mm],u [m],v [m],w [mm]", (1, 1e3, 1e3), {"displacement_unit": "um"}),
        ("# Coordinates in mm\n# Displacements in µm\nx,y,z,u,v,w", (1, 1e3, 1e3), {}),
    ],
)
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_units(read, header, scales, keys, direction, sign):
    z, uv, w = scales
    text = table(header, X, sign * Y, sign * z * Z, uv * U, sign * uv * V, sign * w * W)
    assert_stereo(read(text, y_direction=direction, **keys))


def test_w_without_z_lies_on_a_plane(read):
    assert_stereo(read(table("x,y,ux,uy,uz", X, Y, U, V, W)), z=0 * Z)
    file = read(table("x,y,ux,uy,uz", X + U, Y + V, U, V, W), positions="loaded")
    assert_stereo(file, z=0 * Z)
    assert "z" not in file.columns


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("x,y,u,v,w", X, Y, U, V, W), {}),
        (VIC3D, {"columns": list("xyuv")}),
        (VIC3D, {"columns": list("xyuv"), "pixel_size": 0.05, "unit": "mm"}),
        (table("x [px],y [px],z,u,v,w", *UP), {"y_direction": "up"}),
        (table("x,y,z,u,v,w", *UP), {"y_direction": "up", "pixel_size": 2}),
        (table("x,y,z,u,v,w,a,b", *UP, U, V), {"columns": {"u": "a", "v": "b"}}),
        (table("x,y,z,u,v,w", *UP), {"columns": list("yxvu")}),
        (table("x,y,z,u,v,w,std", *UP, STD), {"format": "comsol"}),
        (table("x,y,z,ux,uy,uz", *UP), {"format": "ansys"}),
    ],
)
def test_columns_that_are_not_stereo(read, text, keys):
    assert_plane(read(text, **keys))


def test_the_usual_columns_may_be_named(read):
    assert_stereo(read(VIC3D, columns=list("XYUV")))
    assert_stereo(read(STEREO["generic"], columns=[0, 1, 3, 4]))


@pytest.mark.parametrize("w", [0 * ONE, 2 * ONE, replaced(0 * ONE, [3], "nan")])
def test_a_constant_w_is_no_measurement(read, w):
    file = read(table("x,y,z,u,v,w", *UP[:5], w))
    assert_plane(file)
    assert noted(file, "z varies")


def test_rows_without_z_or_w_are_dropped(read):
    columns = X, Y, replaced(Z, [1], ""), replaced(U, [0], "nan"), V, replaced(W, [0, 2], "inf"), STD
    file = read(table("x,y,z,u,v,w,std", *columns))
    assert_stereo(file, slice(3, None))
    assert_allclose(file.std, STD[3:])
    assert file.dropped == {"missing or not finite": 1, "z or w missing or not finite": 2}
    assert noted(file, "3 of 20 points were dropped")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("x,y,z,u,v,w", *UP[:5], replaced(W, range(11), "nan")), "most points"),
        (table("x,y,z,u,v,w", *UP[:5], replaced(W, [4], "lost")), "line 6 has 'lost'"),
        (table("x,y,z,u,v,w", *UP[:5]), "every row has 5 cells"),
        (table("x,y,z,u,v,w [kg]", *UP), "not a known length"),
        (table("x,y,z,u,v,w [µm]", *UP), "Set data.unit"),
        (table("x,y,z,u,v,uz,dz", *UP, W), "several columns"),
        (saved(np.savez, x=X, y=Y, u=U, v=V, uz=W[1:]), "differ in shape"),
    ],
)
def test_a_fault_in_z_or_w_is_only_noted(read, content, cause):
    file = read(content)
    assert_plane(file)
    assert_reads_as(file, FIELD)
    assert noted(file, cause)


def plane(names, *columns):
    return table(f"x,y,u,v,{names}", X, Y, U, V, *columns)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (VIC3D, "sigma"),
        # The root mean square of 1 and 7 is 5.
        (table("X,Y,Z,U,V,W,sigma,SIGMA_X,SIGMA_Y", *UP, STD[::-1], STD / 5, 7 * STD / 5), "SIGMA_Y"),
        (table("X,Y,Z,U,V,W,sigma,SIGMA_X,SIGMA_Y", *UP, STD, 0 * ONE, 0 * ONE), "sigma"),
        (table("x,y,u,v,sigma,exx", *PIXELS, STD, U), "sigma"),
        (table(DICE, *PIXELS, STD), "SIGMA"),
        (table(f"{DAVIS_10},Uncertainty Vx [mm],Uncertainty Vy [mm]", *FIELD.T, ONE, STD, STD), "Vx"),
        (table(f"{MATCHID},Uncertainty U [mm],Uncertainty V [mm]", *CAMERA, STD, STD), "Uncertainty U"),
        (istra(), "displacement_x_var"),
        (plane("std_u [mm],std_v [µm]", STD, 1000 * STD), "std_u"),
        (plane("displacement uncertainty", STD), "displacement uncertainty"),
        (plane("sigma,exx", STD, U), "sigma"),
    ],
)
def test_stated_uncertainties(read, content, name):
    file = read(content)
    assert_allclose(file.std, STD)
    assert any("uncertainty was taken" in note and name in note for note in file.notes)


def test_a_few_missing_uncertainties_become_the_median(read):
    file = read(plane("std", [0, "", "inf", -1, *STD[4:]]))
    assert_allclose(file.std, np.r_[[np.median(STD[4:])] * 4, STD[4:]])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (plane("std", 0.01 * ONE), {}),
        (plane("std", replaced(STD, range(11), 0)), {}),
        (plane("std", replaced(STD, [2], "high")), {}),
        (plane("std", STD), {"format": "comsol"}),
        (plane("sigma", replaced(STD, [2], -250)), {}),
        (plane("sigma", replaced(STD, [2], 0)), {}),
        (plane("sigma [MPa]", STD), {}),
        (plane("sigma,tau", STD, STD), {}),
        (plane("sigma,S11", STD, STD), {}),
        (plane("sigma_x,sigma_y", STD, STD), {}),
    ],
)
def test_columns_that_are_no_uncertainty(read, text, keys):
    file = read(text, **keys)
    assert file.std is None and len(file.points) == len(FIELD)


def test_vic3d_has_the_cameras_above_the_surface():
    """The file's origin is between the cameras, so a z that points at them is negative on the surface."""
    file = read_field(shared_file("vic3d/def_final_vic3d.csv"))
    assert file.z.shape == file.w.shape == file.std.shape == (3317,)
    assert_allclose([file.z.mean(), file.w.mean()], [-296.79097, -0.50204], atol=1e-5)


def test_the_undeformed_height_is_the_same_in_each_aramis_step():
    early, late = (read_field(shared_file(f"adapt/r15_t2p5_00_5_{n:04}.csv")) for n in (2, 10))
    distance, nearest = KDTree(early.points).query(late.points)
    same = distance < 1e-3
    assert abs(late.z - early.z[nearest])[same].max() < 3e-4 < abs(late.w[same]).max() / 10
