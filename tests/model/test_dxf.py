"""Drawings as CAD programs write them, against the areas and lengths of what was drawn."""

import math
import random

import ezdxf
import numpy as np
import pytest
from pytest import approx

from torchdmol import AccuracyWarning, EdgeLoad, InputError, Load, Materials, Specimen, solve
from torchdmol.model.drawing.shapes import Shape

BOX = [(0, 0), (40, 0), (40, 20), (0, 20)]
QUARTER = math.tan(math.pi / 8)
# The box with its corner at (40, 20) rounded to a radius of 5, and a half circle of radius 4 out of its base.
COUPON = [(0, 0, 0), (6, 0, -1), (14, 0, 0), (40, 0, 0), (40, 15, QUARTER), (35, 20, 0), (0, 20, 0)]
AREA = 800 - 25 * (1 - math.pi / 4) - 8 * math.pi
LENGTH = 120 - 10 + 2.5 * math.pi - 8 + 4 * math.pi
MIRRORED = {"extrusion": (0, 0, -1)}


@pytest.fixture
def document():
    return ezdxf.new()


@pytest.fixture
def space(document):
    return document.modelspace()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "part.dxf"


@pytest.fixture
def read(document, path):
    def saved(**keys):
        document.saveas(path)
        return Specimen({"dxf": str(path), **keys})

    return saved


def check_coupon(specimen):
    assert specimen.area() == approx(AREA, rel=1e-6)
    assert specimen.sheet.bounds == approx((0, 0, 40, 20), abs=1e-4)
    assert sum(stroke.length for stroke in specimen.plan.strokes) == approx(LENGTH, rel=1e-5)
    arcs = sorted((s.radius, s.center.real, s.center.imag) for s in specimen.plan.strokes if s.sweep)
    assert arcs == [approx((4, 10, 0), abs=1e-4), approx((5, 35, 15), abs=1e-4)]


def add_coupon(layout, **attributes):
    layout.add_lwpolyline(COUPON, "xyb", close=True, dxfattribs=attributes)


@pytest.mark.parametrize("seed", range(4))
def test_lines_and_arcs_in_any_order_and_direction(space, read, seed):
    """One line is drawn twice, one has no length, and the ends miss each other by a rounding."""
    draw = random.Random(seed)
    lines = [[(0, 0), (6, 0)], [(14, 0), (40, 0)], [(40, 0), (40, 15)], [(35, 20), (0, 20)]]
    lines += [[(0, 20), (0, 1e-5)], [(6, 0), (0, 0)], [(40, 0), (40, 0)]]
    parts = [(space.add_line, draw.sample(line, 2)) for line in lines]
    parts += [(space.add_arc, [(10, 0), 4, 0, 180]), (space.add_arc, [(35, 15), 5, 360, 90])]
    for add, arguments in draw.sample(parts, len(parts)):
        add(*arguments)
    check_coupon(read())


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("repeats", [False, True])
def test_polylines(space, read, old, mirrored, repeats):
    """Against an extrusion along −z, x and the sense of an arc are reversed."""
    points = [(-x, y, -bulge) if mirrored else (x, y, bulge) for x, y, bulge in COUPON]
    add = space.add_polyline2d if old else space.add_lwpolyline
    add(points + points[:repeats], format="xyb", close=not repeats, dxfattribs=MIRRORED if mirrored else {})
    check_coupon(read())


def test_a_bulge_that_is_only_rounding(space, read):
    space.add_lwpolyline([(x, y, bulge or 1e-17) for x, y, bulge in COUPON], "xyb", close=True)
    check_coupon(read())


def test_a_smoothed_polyline_leaves_out_its_frame(space, read):
    line = space.add_polyline2d([], close=True, dxfattribs={"flags": 4})
    line.append_vertices([(-9, -9), (60, 0), (0, 50)], dxfattribs={"flags": 16})
    line.append_vertices(BOX, dxfattribs={"flags": 8})
    assert read().area() == approx(800)


def test_mirrored_arcs_and_circles(space, read):
    space.add_polyline3d([(35, 20, 2), (0, 20, 2), (0, 0, 2), (40, 0, 2), (40, 15, 2)])
    space.add_arc((-35, 15), 5, 90, 180, dxfattribs=MIRRORED)
    space.add_circle((-10, 10), 3, dxfattribs=MIRRORED)
    space.add_arc((25, 10), 2, 0, 360)
    space.add_arc((25, 10), 4, 30, 30)
    assert read().area() == approx(800 - 25 * (1 - math.pi / 4) - 13 * math.pi, rel=1e-6)


def test_nested_blocks_that_are_turned_scaled_and_mirrored(document, space, read):
    inner, outer = document.blocks.new("inner", base_point=(1, 2)), document.blocks.new("outer")
    inner.add_lwpolyline([(y / 2 + 1, x / 2 + 2, -bulge) for x, y, bulge in COUPON], "xyb", close=True)
    outer.add_blockref("inner", (0, 3), dxfattribs={"xscale": -2, "yscale": 2})
    space.add_blockref("outer", (-3, 0), dxfattribs={"rotation": -90, "layer": "part"})
    check_coupon(read())
    check_coupon(read(layer="part"))


@pytest.mark.slow
def test_an_array_of_stretched_blocks(document, space, read):
    space.add_lwpolyline(BOX, close=True)
    document.blocks.new("hole").add_circle((0, 0), 1)
    space.add_blockref("hole", (8, 5), dxfattribs={"xscale": 2}).grid(size=(2, 3), spacing=(10, 12))
    assert 800 - read().area() == approx(6 * 2 * math.pi, rel=1e-4)


@pytest.mark.parametrize("form", ["ellipse", "halves", "mirrored", "rational"])
def test_an_ellipse(space, read, form):
    if form == "rational":
        space.add_spline().apply_construction_tool(
            ezdxf.math.rational_bspline_from_ellipse(
                ezdxf.math.ConstructionEllipse((3, 1), (6, 8), ratio=0.3)
            )
        )
    for ends in {"halves": [(1, 4), (4, 1)], "rational": []}.get(form, [(0, math.tau)]):
        space.add_ellipse((3, 1), (6, 8), 0.3, *ends, dxfattribs=MIRRORED if form == "mirrored" else {})
    specimen = read()
    points = np.concatenate([stroke.at(np.linspace(0, 1, 9)) for stroke in specimen.plan.strokes])
    own = (points - (3 + 1j)) / (6 + 8j)
    assert np.hypot(own.real, own.imag / 0.3) == approx(1, abs=1e-4)
    assert specimen.area() == approx(30 * math.pi, rel=1e-4)


def test_the_peak_stress_at_an_elliptic_hole(document, space, path):
    """Inglis: 1 + 2a/b."""
    space.add_ellipse((0, 0), (1, 0), 0.5)
    document.saveas(path)
    specimen = Specimen({"rectangle": [-30, -30, 30, 30]}, holes=[{"dxf": path}])
    ends = [EdgeLoad([[-30, 30 * k], [30, 30 * k]], traction=[0, k]) for k in (1, -1)]
    solution = solve(specimen, Materials({"base": {"E": 1, "nu": 0.3}}), Load(edges=ends), order=4)
    assert float(solution.stress([1, 0])[1]) == approx(5, rel=5e-3)


def test_a_spline_with_a_corner(space, read):
    """Two parabolas, each of which adds two thirds of its box."""
    space.add_open_spline([(0, 0), (5, 8), (10, 0), (13, 6), (16, 0)], 2, knots=[2, 2, 2, 3, 3, 5, 5, 5])
    space.add_lwpolyline([(0, 0), (0, -1), (16, -1), (16, 0)])
    assert read().area() == approx(16 + 2 / 3 * (10 * 4 + 6 * 3), rel=1e-4)


def test_a_small_bump_in_a_long_spline(space, read):
    """A basis function of a uniform spline has the area of one step."""
    space.add_open_spline([(x, 20 + (x == 103)) for x in range(201)], 2)
    space.add_lwpolyline([(0, 20), (0, 0), (200, 0), (200, 20)])
    assert read().area() - 4000 == approx(1, rel=0.02)


def test_a_periodic_spline(space, read):
    """On the corners of a square, a quadratic one is four parabolas between the middles of the sides."""
    square = [(0, 0), (6, 0), (6, 6), (0, 6)]
    space.add_open_spline(square + square[:2], 2, knots=range(9)).closed = True
    assert read().area() == approx(18 + 4 * 2 / 3 * 4.5, rel=1e-4)


def test_a_spline_of_fit_points(space, read):
    space.add_spline([(10 * math.cos(t), 10 * math.sin(t)) for t in np.linspace(0, math.pi, 25)])
    space.add_line((-10, 0), (10, 0))
    assert read().area() == approx(50 * math.pi, rel=1e-3)


def test_what_draws_no_edge_is_passed_over(document, space, read):
    add_coupon(space)
    document.linetypes.add("MITTE", [2.0, 1.25, -0.25, 0.25, -0.25])
    document.layers.add("axes", linetype="MITTE")
    document.layers.add("off").off()
    document.layers.add("frozen").freeze()
    hidden = [{"layer": name} for name in ("axes", "off", "frozen", "Defpoints")]
    for attributes in [*hidden, {"linetype": "MITTE"}, {"linetype": "CENTER2"}, {"invisible": 1}]:
        space.add_line((-5, 10), (45, 10), dxfattribs=attributes)
    space.add_linear_dim((0, 25), (0, 20), (40, 20)).render()
    space.add_text("A-A")
    space.add_mtext("t = 2")
    space.add_point((3, 3))
    space.add_leader([(1, 1), (9, 30)])
    space.add_hatch().paths.add_polyline_path(BOX)
    document.paperspace().add_circle((5, 5), 100)
    check_coupon(read())


def test_layers(document, space, read):
    add_coupon(space, layer="Contour")
    document.layers.add("7", linetype="DASHED").off()
    space.add_circle((20, 10), 30, dxfattribs={"layer": "7"})
    space.add_line((0, -5), (40, -5), dxfattribs={"layer": "Maße"})
    check_coupon(read(layer="contour"))
    assert read(layer=7).area() == approx(900 * math.pi, rel=1e-5)
    space.add_lwpolyline([(40, -5), (40, -9), (0, -9), (0, -5.5)], dxfattribs={"layer": "Maße"})
    with pytest.raises(InputError, match=r"not closed at \(0, -5.5\).*layers: Contour, Maße"):
        read()
    with pytest.raises(InputError, match="on the layer cut.*7, Contour, Maße"):
        read(layer="cut")


def test_the_numbers_are_kept_whatever_the_unit_until_they_are_scaled(document, space, read):
    document.units = ezdxf.units.IN
    space.add_lwpolyline([(0, 0), (2, 0), (2, 1), (0, 1)], close=True)
    assert read().sheet.bounds == approx((0, 0, 2, 1))
    assert read(scale=25.4, turn_deg=90, shift=[100, 1]).sheet.bounds == approx((74.6, 1, 100, 51.8))


@pytest.mark.parametrize("version", ["R12", "R2000", "R2018"])
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_versions_as_text_and_binary(path, version, form):
    document = ezdxf.new(version)
    document.modelspace().add_polyline2d(COUPON, format="xyb", close=True, dxfattribs={"layer": "Außen"})
    document.saveas(path, fmt=form)
    check_coupon(Specimen({"dxf": path, "layer": "Außen"}))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="part.dxf is damaged"):
        Specimen({"dxf": path})


BARE = "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n8\n0\n10\n1.0\n20\n2.0\n40\n3.5\n0\nENDSEC\n0\nEOF\n"


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "  \n"])
def test_a_file_with_no_header(path, encoding, newline):
    path.write_bytes(f"999\nby a script\n{BARE}\n".replace("\n", newline).encode(encoding))
    assert Specimen({"dxf": path}).sheet.bounds == approx((-2.5, -1.5, 4.5, 5.5), abs=1e-4)


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no DXF file"),
        ("x,y,u,v\n0,0,0,0\n", "no DXF file"),
        ("AC1032\0\0\0", "DWG file. Save it as DXF"),
        (BARE.replace("3.5", "3,5,1"), "damaged.*3,5,1"),
        (BARE.replace("3.5", "nan"), "not a finite number"),
        (BARE.replace("3.5", "1e300"), "not a finite number"),
        (BARE.replace("3.5", "0"), "no closed contour"),
        (BARE[: BARE.index("0\nENDSEC")], "damaged"),
        (BARE.replace("CIRCLE", "TEXT"), "no unbroken lines, arcs or curves in its model space"),
        (BARE.replace("CIRCLE", "INSERT\n2\nlost"), "damaged.*lost"),
    ],
)
def test_bad_files(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        Shape.of({"dxf": path}, "specimen.outline")
    assert "part.dxf" in str(refusal.value)


def test_a_missing_file_and_a_folder(path):
    for given in (path, path.parent):
        with pytest.raises(InputError, match=f"Cannot read the drawing .*{given.name}: "):
            Specimen({"dxf": given})


@pytest.mark.parametrize(
    "add, message",
    [
        (lambda s: s.add_lwpolyline([(5, 5), (9, 5), (9, 9), (5, 5.1)]), r"not closed at \(5, 5.1\)"),
        (lambda s: [s.add_arc((9, 9), 3, a + 2, a + 178) for a in (0, 180)], "not closed"),
        (lambda s: s.add_lwpolyline([(-50, 90), (-50, -50), (90, -50), (90, 90)]), "not closed"),
        (lambda s: s.add_arc((20, 0), 3, 0, 180), "branches at .* notch, trim"),
        (lambda s: s.add_line((40, 0), (0, 20)), r"branches at \(40, 0\)"),
        (
            lambda s: s.add_circle((40, 10), 3),
            r"contours of specimen.outline cross or touch at \(40, (7|13)\)",
        ),
        (lambda s: s.add_lwpolyline([(2, 2), (6, 4), (6, 2), (2, 4)], close=True), r"itself at \(4, 3\)"),
        (
            lambda s: s.add_circle((9, 9), 2, {"extrusion": (0, 1, 1)}),
            "layer 0, the edge at .* leaves the xy",
        ),
        (lambda s: setattr(s.add_region(), "sab", b"ACIS BinaryFile"), "a REGION .* Explode it"),
    ],
)
def test_bad_contours(space, read, add, message):
    space.add_lwpolyline(BOX, close=True)
    add(space)
    with pytest.raises(InputError, match=message):
        read()


def add_sides(space, corners=BOX):
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        space.add_line(start, end)


def add_rectangle(space, x0, y0, x1, y1):
    space.add_lwpolyline([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], close=True)


@pytest.mark.parametrize(
    "lines",
    [
        [((0, 0), (40, 0)), ((40, 0), (20, 0))],
        [((0, 0), (25, 0)), ((40, 0), (18, 0))],
        [((0, 0), (40, 0)), ((5, 0), (9, 0)), ((7, 0), (30, 0))],
        [((0.0015, 0), (17, 0)), ((17.003, 0.001), (40, 0))],
    ],
)
def test_stacked_lines_and_tiny_gaps_are_healed(space, read, lines):
    space.add_lwpolyline([*BOX[1:], BOX[0]])
    for line in lines:
        space.add_line(*line)
    specimen = read()
    assert specimen.area() == approx(800, rel=1e-4) and not specimen.outline.left_out


def test_an_arc_that_lies_on_a_circle(space, read):
    add_sides(space)
    space.add_circle((10, 10), 3)
    space.add_arc((10, 10), 3, 100, 250)
    assert read().area() == approx(800 - 9 * math.pi, rel=1e-6)


@pytest.mark.parametrize(
    "add, note",
    [
        (lambda s: [s.add_line((6, 10), (14, 10)), s.add_line((10, 6), (10, 14))], "close no contour"),
        (lambda s: [s.add_line((x, 10), (x + 9, 10)) for x in range(-5, 45, 10)], "close no contour"),
        (lambda s: s.add_arc((70, 0), 10, 0, 40), "close no contour"),
        (lambda s: s.add_line((40, 20), (40, 30)), "close no contour"),
        (lambda s: [s.add_circle((10, 10), radius) for radius in (3.5, 5)], "chamfer"),
        (lambda s: add_rectangle(s, -50, -50, 100, 80), "border"),
        (lambda s: [add_rectangle(s, -90 + d, -90 + d, 207 - d, 120 - d) for d in (0, 10)], "border"),
        (
            lambda s: [add_rectangle(s, *box) for box in ((-90, -90, 207, 120), (150, -90, 200, -60))],
            "border",
        ),
    ],
)
def test_what_is_no_edge_is_left_out_with_a_note(space, read, add, note):
    add_sides(space)
    space.add_circle((10, 10), 3)
    add(space)
    with pytest.warns(AccuracyWarning, match=f"Left out of .*part.dxf: .*{note}"):
        specimen = read()
    assert specimen.area() == approx(800 - 9 * math.pi, rel=1e-6) and specimen.outline.left_out


def test_a_ring_keeps_both_circles_and_a_plate_its_window(space, read, path):
    for radius in (5, 20):
        space.add_circle((0, 0), radius)
    assert read().area() == approx(375 * math.pi, rel=1e-5)
    plate = {"rectangle": [-50, -50, 50, 50]}
    zone = Specimen(plate, regions=[{"name": "ring", "dxf": path}]).region_sheets[1]
    assert zone.area == approx(375 * math.pi, rel=1e-5)
    with pytest.warns(AccuracyWarning, match="chamfer"):
        assert Specimen(plate, holes=[{"dxf": path}]).area() == approx(1e4 - 25 * math.pi, rel=1e-6)
    add_rectangle(space, -105, -148.5, 105, 148.5)
    with pytest.warns(AccuracyWarning, match="border"):
        assert read().area() == approx(375 * math.pi, rel=1e-5)
    space.delete_all_entities()
    add_rectangle(space, -100, -140, 100, 140)
    add_sides(space)
    assert read().area() == approx(56000 - 800)


@pytest.mark.parametrize("zscale", [1, 0])
def test_an_array_in_a_scaled_block(document, space, path, zscale):
    document.blocks.new("hole").add_circle((0, 0), 0.5)
    part = document.blocks.new("part")
    add_rectangle(part, 0, 0, 20, 10)
    part.add_blockref("hole", (4, 5), dxfattribs={"zscale": 7}).grid(size=(1, 3), spacing=(1, 5))
    space.add_blockref("part", (0, 0), dxfattribs={"xscale": 2, "yscale": 2, "zscale": 7})
    document.saveas(path)
    path.write_text(path.read_text().replace(" 43\n7.0\n", f" 43\n{zscale}\n"))
    arcs = [stroke for stroke in Specimen({"dxf": path}).outline.strokes if stroke.sweep]
    assert sorted(arc.center.real for arc in arcs) == approx([8, 8, 18, 18, 28, 28])
    assert [(arc.radius, arc.center.imag) for arc in arcs] == [approx((1, 10))] * 6


def test_too_many_entities_are_refused_before_they_are_made(document, space, read):
    document.blocks.new("hole").add_circle((0, 0), 0.5)
    document.blocks.new("row").add_blockref("hole", (0, 0)).grid(size=(1, 30000), spacing=(1, 2))
    space.add_blockref("row", (0, 0)).grid(size=(30000, 1), spacing=(2, 1))
    with pytest.raises(InputError, match="entities, and the limit is 50,000"):
        read()


@pytest.mark.parametrize("repeats", [0, 1])
def test_a_closed_spline_of_fit_points(space, read, repeats):
    """A periodic cubic through the corners of a square of diagonal 2 encloses 61/20."""
    points = [(1, 0), (0, 1), (-1, 0), (0, -1)]
    space.add_spline(points + points[:repeats]).closed = True
    assert read().area() == approx(61 / 20, rel=1e-4)


def test_decimal_commas_and_escaped_layers(path):
    path.write_text(BARE.replace(".", ",").replace("8\n0\n", "8\nAu\\U+00DFen\n"))
    assert Specimen({"dxf": path, "layer": "außen"}).sheet.bounds == approx((-2.5, -1.5, 4.5, 5.5), abs=1e-4)
    with pytest.raises(InputError, match="in use are: Außen"):
        Specimen({"dxf": path, "layer": "cut"})


def test_a_view_to_a_scale_is_named_until_a_scale_is_given(document, space, read):
    document.units = ezdxf.units.MM
    add_sides(space)
    space.add_linear_dim((0, 25), (0, 20), (40, 20), override={"dimlfac": 0.5}).render()
    with pytest.raises(InputError, match="read 0.5 times the drawn lengths. Give scale:0.5"):
        read()
    assert [read(scale=scale).area() for scale in (0.5, 1)] == approx([200, 800])
    space.add_linear_dim((-5, 0), (0, 0), (0, 20), angle=90, override={"dimlfac": 1}).render()
    assert read().area() == approx(800)  # the other was a detail


def test_an_unknown_home_folder_is_a_missing_file_and_no_damage():
    with pytest.raises(InputError, match="Cannot read the drawing ~typo/absent.dxf: "):
        Specimen({"dxf": "~typo/absent.dxf"})
